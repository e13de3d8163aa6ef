//! Shorthands for tests on the simulator's network.

use std::time::Duration;

use crate::relay::core::Handle;
pub(super) use crate::relay::sim::{EPOCH, Lie, Network, SECOND, Seal, Source, id, number};

impl Network {
    /// Sends random bytes, and returns how long their echo took. What comes back must be right.
    pub(super) fn ask(
        &mut self,
        stream: Handle,
        size: usize,
        patience: Duration,
    ) -> Option<Duration> {
        let start = self.now;
        assert!(
            self.query(stream, size, patience)?,
            "the stream was changed on its way"
        );
        Some(self.now - start)
    }

    pub(super) fn open(&mut self, to: usize) -> Handle {
        self.at(0, |relay, cx| relay.open(cx, &id(to))).unwrap()
    }

    /// Dials again whenever a stream has ended, as a resolver would. Returns the working stream.
    pub(super) fn get_through(&mut self, to: usize, attempts: usize) -> Option<Handle> {
        (0..attempts).find_map(|_| {
            let stream = self.open(to);
            let answered = self.ask(stream, 200, 10 * SECOND);
            if answered.is_none() {
                self.at(0, |relay, cx| relay.close(cx, stream));
            }
            answered.map(|_| stream)
        })
    }

    /// The links that the source has made heavier.
    pub(super) fn blamed(&self) -> Vec<(usize, usize)> {
        let weights = self.status(0).weights.into_iter();
        weights
            .map(|link| (link.from.as_deref().map_or(0, number), number(&link.to)))
            .collect()
    }

    /// The source's present route.
    pub(super) fn route(&self) -> Vec<usize> {
        self.status(0).routes[0]
            .hops
            .iter()
            .map(|hop| number(hop))
            .collect()
    }

    /// Sets the source's `k`.
    pub(super) fn tolerate(&mut self, k: usize) {
        self.nodes[0].graph.set_k(k);
        self.nodes[0].graph.settle();
    }
}

/// Links along each of the given paths.
pub(super) fn paths(paths: &[&[usize]]) -> Vec<(usize, usize)> {
    let hops = paths.iter().flat_map(|path| path.windows(2));
    hops.map(|hop| (hop[0], hop[1])).collect()
}

/// From node 0 to node 3 by way of 1 and 2, or the long way round by 4, 5, 6 and 7.
pub(super) fn two_ways(source: Source) -> Network {
    Network::new(1, source, &paths(&[&[0, 1, 2, 3], &[0, 4, 5, 6, 7, 3]]))
}
