//! Our own announcement: when it is signed, and under which number.

use std::sync::Arc;

use rand::RngExt;

use super::{Core, Now};
use crate::digest::Digest;
use crate::limits::{DAY, LIFETIME};
use crate::wire::{Announcement, Body, Path};

/// Milliseconds for which the first announcement waits for a payload, so that a start costs the
/// overlay one announcement and not two.
const PAYLOAD_WAIT: u64 = 1000;

/// Milliseconds between two announcements, since every node has to handle each one.
const ANNOUNCE_GAP: u64 = 250;

/// Seconds by which the clock may step back before the announcement is signed anew.
const STEP_TOLERANCE: u64 = 3600;

/// When the clock is behind our last number, the next is up to this much higher, at random. So not
/// even a node that has lost both its files and its clock is likely to repeat one.
const MAX_JUMP: u64 = 1 << 24;

pub(super) struct Own {
    /// The highest number that our key is known to have signed.
    sequence: u64,
    /// A number that the driver has yet to make durable.
    unrecorded: Option<u64>,
    payload: Option<Arc<[u8]>>,
    due: Option<u64>,
    not_before: u64,
    /// Whether an announcement that is not ours outranks the one that we hold.
    is_displaced: bool,
    displacements: u32,
}

impl Own {
    pub(super) fn new(sequence: u64, now: Now) -> Self {
        Self {
            sequence,
            unrecorded: None,
            payload: None,
            due: Some(now.steady + PAYLOAD_WAIT),
            not_before: 0,
            is_displaced: false,
            displacements: 0,
        }
    }

    pub(super) fn due(&self) -> Option<u64> {
        self.due.map(|due| due.max(self.not_before))
    }

    /// Has the announcement compared with the settings at this time, or sooner.
    pub(super) fn check_by(&mut self, time: u64) {
        self.due = Some(self.due.map_or(time, |due| due.min(time)));
    }

    /// Once is a lost data folder. More often, two hosts are outbidding each other.
    pub(super) fn is_contested(&self) -> bool {
        self.displacements > 1 || self.sequence == u64::MAX
    }
}

impl Core {
    pub(crate) fn own_announcement(&self) -> Option<&Announcement> {
        Some(&self.table.get(&self.handle)?.announcement)
    }

    pub(crate) fn set_payload(&mut self, payload: Arc<[u8]>, now: Now) {
        self.own.payload = Some(payload);
        self.own.check_by(now.steady);
    }

    /// A number that has just been used. Make it durable before taking any frame or record.
    pub(crate) fn take_sequence(&mut self) -> Option<u64> {
        self.own.unrecorded.take()
    }

    /// Asks for a check after `delay` milliseconds, unless the first payload is still awaited.
    pub(super) fn reconsider_announcement(&mut self, delay: u64) {
        if self.own.payload.is_some() {
            self.own.check_by(self.now.steady + delay);
        }
    }

    /// Takes back what we announced before a restart, under this key or an earlier one.
    pub(super) fn restore_own(&mut self, stored: &Announcement) {
        self.own.is_displaced = self.own.sequence > stored.body.sequence;
        self.own.sequence = self.own.sequence.max(stored.body.sequence);
        self.own.payload = Some(stored.body.payload.clone());
        if stored.handle != self.handle {
            self.own.check_by(self.now.steady);
        }
    }

    fn is_fresh(&self, body: &Body) -> bool {
        let left = body.expires.saturating_sub(self.now.unix());
        (LIFETIME - DAY..=LIFETIME + STEP_TOLERANCE).contains(&left)
    }

    pub(super) fn renew(&mut self) {
        if self
            .table
            .get(&self.handle)
            .is_some_and(|own| !self.is_fresh(&own.announcement.body))
        {
            self.own.check_by(self.now.steady);
        }
    }

    pub(super) fn announce_if_due(&mut self) {
        if self.own.due().is_none_or(|due| due > self.now.steady) {
            return;
        }
        self.own.due = None;
        let Some((name, key)) = &self.settings.member else {
            return;
        };
        let mut body = Body::new(name, key, 0, 0, self.pins.in_force().cloned().collect());
        body.address = self.settings.address;
        body.payload = self.own.payload.get_or_insert_default().clone();
        if let Some(held) = self
            .table
            .get(&self.handle)
            .map(|own| &own.announcement.body)
        {
            (body.sequence, body.expires) = (held.sequence, held.expires);
            if body == *held && self.is_fresh(held) && !self.own.is_displaced {
                return;
            }
        }
        body.expires = self.now.unix() + LIFETIME;
        body.sequence = match self.own.sequence {
            u64::MAX => return,
            last if last < self.now.wall => self.now.wall,
            last => last.saturating_add(self.random.random_range(1..=MAX_JUMP)),
        };
        self.own.sequence = body.sequence;
        self.own.unrecorded = Some(body.sequence);
        self.own.not_before = self.now.steady + ANNOUNCE_GAP;
        match body.sign(key) {
            Ok(announcement) => {
                self.own.is_displaced = false;
                let route = self.route(&announcement, Path::default());
                self.install(announcement, vec![route], None);
            }
            Err(_) => self.own.check_by(self.own.not_before),
        }
    }

    /// Whether an announcement under our key would outrank, or tie with, what we have signed.
    pub(super) fn is_unknown_own(&self, sequence: u64, digest: Digest) -> bool {
        let held = self.table.get(&self.handle).map(|own| &own.announcement);
        sequence > self.own.sequence
            || !self.own.is_displaced
                && held.is_some_and(|held| held.body.sequence == sequence && held.digest != digest)
    }

    /// The overlay remembers an announcement of ours that we do not, so we go above it.
    pub(super) fn meet_own(&mut self, seen: &Announcement) {
        if self.is_unknown_own(seen.body.sequence, seen.digest) {
            self.own.sequence = self.own.sequence.max(seen.body.sequence);
            self.own.displacements += u32::from(!self.own.is_displaced);
            self.own.is_displaced = true;
            // Two hosts with one key must not keep the whole overlay busy.
            let doublings = self.own.displacements.min(16);
            self.reconsider_announcement((1 << doublings) * ANNOUNCE_GAP / 2);
        }
    }

    /// Our links know us by the old key, and our paths end at it, so both are made anew.
    pub(super) fn change_own_key(&mut self) {
        let (old, old_handle) = (self.id.clone(), self.handle);
        for link in self.links.keys().copied().collect::<Vec<_>>() {
            self.close(link, "our key has changed");
        }
        self.forget(&old_handle);
        self.id = self.settings.id();
        self.handle = self.id.handle();
        self.forget(&self.id.handle());
        self.graph.rename(&old, &self.id);
        let origins: Vec<_> = self
            .table
            .iter()
            .map(|entry| entry.announcement.handle)
            .collect();
        for origin in origins {
            self.table.update(&origin, |entry| entry.routes.clear());
        }
        self.own.displacements = 0;
        self.own.not_before = 0;
        self.reconsider_announcement(0);
    }
}
