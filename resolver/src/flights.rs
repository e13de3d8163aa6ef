//! Lets identical pieces of work share one run.

use std::collections::hash_map::Entry;
use std::hash::Hash;

use foldhash::HashMap;
use parking_lot::Mutex;
use tokio::sync::oneshot;

/// Callers that may wait for one run. It keeps a single dead name from taking every slot that the
/// listeners have for unanswered queries.
pub(crate) const MAX_WAITERS: usize = 1000;

/// The runs in progress, by key.
pub(crate) struct Flights<K, V> {
    open: Mutex<HashMap<K, Vec<oneshot::Sender<V>>>>,
}

/// A caller's place in a run.
pub(crate) enum Seat<'a, K: Hash + Eq, V> {
    /// The caller is the first, and does the work.
    Lead(Lead<'a, K, V>),
    /// Another does the work. If it gives up, the channel closes and the caller may join again.
    Wait(oneshot::Receiver<V>),
    /// Too many wait already.
    Full,
}

/// The duty to do the work. Dropping it sends the waiters off to try for themselves.
pub(crate) struct Lead<'a, K: Hash + Eq, V> {
    flights: &'a Flights<K, V>,
    key: Option<K>,
}

impl<K: Hash + Eq + Clone, V> Flights<K, V> {
    pub(crate) fn new() -> Self {
        Self {
            open: Mutex::default(),
        }
    }

    pub(crate) fn join(&self, key: &K) -> Seat<'_, K, V> {
        match self.open.lock().entry(key.clone()) {
            Entry::Vacant(vacant) => {
                vacant.insert(Vec::new());
                Seat::Lead(Lead {
                    flights: self,
                    key: Some(key.clone()),
                })
            }
            Entry::Occupied(run) if run.get().len() >= MAX_WAITERS => Seat::Full,
            Entry::Occupied(mut run) => {
                let (sender, receiver) = oneshot::channel();
                run.get_mut().push(sender);
                Seat::Wait(receiver)
            }
        }
    }

    pub(crate) fn is_open(&self, key: &K) -> bool {
        self.open.lock().contains_key(key)
    }

    pub(crate) fn len(&self) -> usize {
        self.open.lock().len()
    }
}

impl<K: Hash + Eq, V> Lead<'_, K, V> {
    /// Gives every waiter a copy of the result.
    pub(crate) fn finish(mut self, result: &V)
    where
        V: Clone,
    {
        for waiter in self.close() {
            // A waiter that has gone needs no result.
            let _ = waiter.send(result.clone());
        }
    }

    fn close(&mut self) -> Vec<oneshot::Sender<V>> {
        let key = self.key.take();
        key.and_then(|key| self.flights.open.lock().remove(&key))
            .unwrap_or_default()
    }
}

impl<K: Hash + Eq, V> Drop for Lead<'_, K, V> {
    fn drop(&mut self) {
        self.close();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn waiters_get_the_leaders_result() {
        let flights = Flights::new();
        let (Seat::Lead(lead), Seat::Wait(mut waiter)) = (flights.join(&1), flights.join(&1))
        else {
            panic!("the first should lead and the second wait");
        };
        lead.finish(&"done");
        assert_eq!(waiter.try_recv(), Ok("done"));
        assert_eq!(flights.len(), 0);
    }

    #[test]
    fn a_leader_that_gives_up_frees_its_waiters() {
        let flights = Flights::<_, ()>::new();
        let lead = flights.join(&1);
        let Seat::Wait(mut waiter) = flights.join(&1) else {
            panic!("the second should wait");
        };
        drop(lead);
        assert_eq!(waiter.try_recv(), Err(oneshot::error::TryRecvError::Closed));
        assert!(matches!(flights.join(&1), Seat::Lead(_)));
    }

    #[test]
    fn the_crowd_on_one_key_is_bounded() {
        let flights = Flights::<_, ()>::new();
        let seats: Vec<_> = (0..=MAX_WAITERS).map(|_| flights.join(&1)).collect();
        assert!(matches!(seats.last(), Some(Seat::Wait(_))));
        assert!(matches!(flights.join(&1), Seat::Full));
        assert!(matches!(flights.join(&2), Seat::Lead(_)));
    }
}
