//! Makes a zone of the records of a transfer. It knows no sockets, and changes nothing in service.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet};

use transport::{Class, Name, Record, Type};

use super::is_newer;
use crate::zone::{Place, Stage, View, Zone};

/// What an entry of the table of edits takes, beside its name and data.
const EDIT_OVERHEAD: usize = 256;

pub(super) struct Incoming {
    origin: Name,
    /// The serial that IXFR was asked from.
    ours: Option<u32>,
    limit: usize,
    received: usize,
    /// The first record, and its serial.
    soa: Option<(Record, u32)>,
    state: State,
    stage: Stage,
    /// By owner, type and canonical data.
    edits: HashMap<(Name, Type, Vec<u8>), Edit>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum State {
    Opening,
    Whole,
    Removing,
    /// The step leads to this serial.
    Adding(u32),
    DoneWhole,
    DoneSteps,
}

/// The net effect of all steps on one record.
struct Edit {
    must_exist: bool,
    result: Option<Record>,
}

impl Incoming {
    pub(super) fn new(origin: &Name, ours: Option<u32>, limit: usize) -> Self {
        Self {
            origin: origin.clone(),
            ours,
            limit,
            received: 0,
            soa: None,
            state: State::Opening,
            stage: Stage::new(origin, limit),
            edits: HashMap::new(),
        }
    }

    pub(super) fn is_complete(&self) -> bool {
        matches!(self.state, State::DoneWhole | State::DoneSteps)
    }

    pub(super) fn is_incremental(&self) -> bool {
        self.state == State::DoneSteps
    }

    pub(super) fn add(&mut self, record: Record) -> Result<(), String> {
        self.charge(record.name.as_wire().len() + 10 + record.data.len())?;
        if record.class != Class::IN {
            return Err(format!(
                "the transfer has a record of class {}",
                record.class
            ));
        }
        let serial = record
            .soa()
            .filter(|_| record.name == self.origin)
            .map(|soa| soa.serial);
        let Some((_, last)) = self.soa else {
            let serial = serial.ok_or("the transfer does not start with the zone's SOA")?;
            if self.ours.is_some_and(|ours| !is_newer(serial, ours)) {
                return Err(format!(
                    "the transfer offers serial {serial}, which is not newer"
                ));
            }
            self.soa = Some((record, serial));
            return Ok(());
        };
        self.state = match (self.state, serial) {
            (State::Opening, Some(_)) if serial == self.ours => State::Removing,
            (State::Opening | State::Whole, Some(serial)) if serial == last => State::DoneWhole,
            (State::Opening | State::Whole, None) => {
                self.stage.push(View::of(&record), Place::default())?;
                State::Whole
            }
            (State::Removing | State::Adding(_), None) => return self.edit(record),
            (State::Removing, Some(serial)) => State::Adding(serial),
            (State::Adding(reached), Some(serial)) if serial == reached => match serial == last {
                true => State::DoneSteps,
                false => State::Removing,
            },
            (State::DoneWhole | State::DoneSteps, _) => {
                return Err("the transfer goes on after its last SOA".into());
            }
            (_, Some(serial)) => {
                return Err(format!(
                    "serial {serial} is out of sequence in the transfer"
                ));
            }
        };
        Ok(())
    }

    fn charge(&mut self, bytes: usize) -> Result<(), String> {
        self.received += bytes;
        if self.received > self.limit {
            return Err(format!(
                "the transfer is larger than max_transfer_size, {} bytes",
                self.limit
            ));
        }
        Ok(())
    }

    fn edit(&mut self, record: Record) -> Result<(), String> {
        if !record.name.is_within(&self.origin) {
            return Ok(());
        }
        self.charge(EDIT_OVERHEAD + record.data.len())?;
        let removing = self.state == State::Removing;
        let key = (
            record.name.to_lowercase(),
            record.rtype,
            record.canonical_data(),
        );
        let edit = self.edits.entry(key).or_insert(Edit {
            must_exist: removing,
            result: None,
        });
        edit.result = (!removing).then_some(record);
        Ok(())
    }

    /// Builds the new version of a complete transfer. `current` is the one that IXFR was asked from.
    pub(super) fn finish(mut self, current: Option<&Zone>) -> Result<Zone, String> {
        if let Some(current) = current.filter(|_| self.is_incremental()) {
            self.keep_unedited(current)?;
        }
        // An RRset gets the lowest TTL that was sent for it (RFC 2181, 5.2). What IXFR adds
        // overrides what it keeps, by going last.
        self.stage.lowest_ttl = !self.is_incremental();
        let added = self.edits.values().filter_map(|edit| edit.result.as_ref());
        let mut added: Vec<_> = added.collect();
        added.sort_unstable_by_key(|record| Reverse(record.ttl));
        for record in self.soa.iter().map(|(soa, _)| soa).chain(added) {
            self.stage.push(View::of(record), Place::default())?;
        }
        self.stage.into_zone()
    }

    fn keep_unedited(&mut self, current: &Zone) -> Result<(), String> {
        let owners: HashSet<_, foldhash::fast::RandomState> =
            self.edits.keys().map(|(name, ..)| name.as_wire()).collect();
        let mut missing = self.edits.values().filter(|edit| edit.must_exist).count();
        for view in current.records() {
            let edit = owners
                .contains(view.owner)
                .then(|| view.to_record())
                .and_then(|record| {
                    let data = record.canonical_data();
                    self.edits.get(&(record.name, record.rtype, data))
                });
            match edit {
                Some(edit) => missing -= usize::from(edit.must_exist),
                None => _ = self.stage.push(view, Place::default())?,
            }
        }
        if missing > 0 {
            return Err(format!(
                "the transfer removes {missing} records that we do not have"
            ));
        }
        Ok(())
    }
}
