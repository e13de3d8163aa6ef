//! The loop test (dissertation 6.2.1): out to a node along one path, and back along another.
//!
//! Each node on the loop is asked for a signed echo by way of all those before it. The last one is
//! a peer of ours, so its echo shows that every link of the loop exists and carries traffic.

use std::fmt::{self, Display};
use std::time::Duration;

use serde::{Deserialize, Serialize};

use super::core::{Action, Handle, Relay};
use super::receipt::Finding;
use super::routes::Course;
use super::send::Purpose;
use super::wire::{MAX_HOPS, Request};
use super::{Address, Context, RelayError};
use crate::reputation::printable;

/// Loop tests are started by an operator, one or two at a time.
const MAX_LOOP_TESTS: usize = 8;

/// The result of a loop test.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LoopReport {
    /// The key that was tested, as `name#key`.
    pub target: String,
    /// Whether every node on the loop answered.
    pub complete: bool,
    /// The loop, from the peer that it leaves by to the peer that it returns by.
    pub hops: Vec<LoopHop>,
}

/// One node on a loop.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct LoopHop {
    /// Its key, as `name#key`.
    pub node: String,
    /// The time until its signed echo came back, if it did.
    pub round_trip_ms: Option<f64>,
    /// Whether it said that it has turned relaying off.
    pub relaying_off: bool,
}

pub(super) struct LoopTest {
    report: LoopReport,
    awaited: usize,
}

impl<V: Address> Relay<V> {
    /// Starts a loop test, which ends with [`Action::LoopDone`].
    pub(crate) fn start_loop(
        &mut self,
        cx: &Context<'_, V>,
        target: &V,
    ) -> Result<Handle, RelayError> {
        if self.loops.len() >= MAX_LOOP_TESTS {
            return Err(RelayError::Busy);
        }
        let peers: Vec<&V> = self.peers().map(|(_, peer)| peer).collect();
        let route = cx.graph.loop_through(target, &peers);
        let route = route
            .filter(|route| route.len() <= MAX_HOPS)
            .ok_or(RelayError::NoLoop)?;
        let link = self.link_to(&route[0]).ok_or(RelayError::NoLoop)?;
        let hop = |node: &V| LoopHop {
            node: node.to_string(),
            round_trip_ms: None,
            relaying_off: false,
        };
        let report = LoopReport {
            target: target.to_string(),
            complete: false,
            hops: route.iter().map(hop).collect(),
        };
        let (test, awaited) = (self.fresh_number(), route.len());
        self.loops.insert(test, LoopTest { report, awaited });
        for at in 0..route.len() {
            let course = Course {
                link,
                route: route[..=at].to_vec(),
                probes: 0,
                faults: 0,
            };
            self.launch(cx, course, 0, Request::Echo, Purpose::Loop(test, at));
        }
        Ok(test)
    }

    pub(super) fn on_echo(&mut self, test: Handle, at: usize, took: Duration, finding: &Finding) {
        let Some(LoopTest {
            mut report,
            awaited,
        }) = self.loops.remove(&test)
        else {
            return;
        };
        match finding {
            Finding::Answered(_) => {
                report.hops[at].round_trip_ms = Some(took.as_micros() as f64 / 1e3)
            }
            Finding::Closed(relay) => report.hops[*relay].relaying_off = true,
            Finding::Lost(_) => {}
        }
        if let awaited @ 1.. = awaited - 1 {
            self.loops.insert(test, LoopTest { report, awaited });
        } else {
            report.complete = report.hops.iter().all(|hop| hop.round_trip_ms.is_some());
            self.actions.push_back(Action::LoopDone(test, report));
        }
    }
}

impl Display for LoopReport {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let name = |node: &str| printable(node.split('#').next().unwrap_or(node));
        let width = self
            .hops
            .iter()
            .map(|hop| name(&hop.node).len())
            .max()
            .unwrap_or(0);
        writeln!(
            f,
            "loop through {}, {} hops",
            name(&self.target),
            self.hops.len() + 1
        )?;
        for (number, hop) in (1..).zip(&self.hops) {
            let time = hop
                .round_trip_ms
                .map_or("*".to_owned(), |ms| format!("{ms:.1} ms"));
            let target = if hop.node == self.target {
                "  target"
            } else {
                ""
            };
            let off = if hop.relaying_off {
                "  relaying is off"
            } else {
                ""
            };
            writeln!(
                f,
                "{number:2}  {:width$}  {time:>9}{target}{off}",
                name(&hop.node)
            )?;
        }
        match self.hops.iter().find(|hop| hop.round_trip_ms.is_none()) {
            None => writeln!(
                f,
                "{:2}  back here: the loop is complete",
                self.hops.len() + 1
            ),
            Some(hop) => writeln!(f, "the loop breaks on the way to {}", name(&hop.node)),
        }
    }
}
