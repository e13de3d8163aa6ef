//! Choosing the route to each destination, and learning from what becomes of its packets.

use std::cmp::Reverse;
use std::collections::BTreeMap;
use std::time::Duration;

use super::core::Relay;
use super::faults::List;
use super::probes::Probes;
use super::receipt::Finding;
use super::weights::{self, MAX_DOUBLINGS};
use super::wire::{Frame, MAX_HINTS, MAX_HOPS};
use super::{Address, Context, LinkId};
use crate::reputation::RouteQuery;

/// What the grey list adds to a link's weight: more than the longest sound route weighs.
const GREY_WEIGHT: u64 = 2 * MAX_HOPS as u64;

/// What our own link to the destination adds. We relay because the way to its address is in doubt,
/// and that link takes the same way, though it may not have noticed yet.
const OWN_LINK_WEIGHT: u64 = 8;

/// A route is chosen afresh after this long, to follow changes in the graph.
const ROUTE_LIFETIME: Duration = Duration::from_secs(10);

/// The least time between two searches that find nothing, or two requests for a route.
const RETRY: Duration = Duration::from_millis(150);

/// A destination without streams is forgotten after this long.
const DESTINATION_LIFETIME: Duration = Duration::from_secs(300);
const MAX_DESTINATIONS: usize = 2048;

/// The routes to one destination whose probes are remembered.
const MAX_PROBED_ROUTES: usize = 16;

/// A search for another node costs as much as this many packets, and one more for each so many
/// vertices of the graph.
const ASK_COST: u32 = 4;
const VERTICES_PER_TOKEN: usize = 512;

/// How one packet travels.
#[derive(Clone)]
pub(super) struct Course<V> {
    pub(super) link: LinkId,
    pub(super) route: Vec<V>,
    pub(super) probes: u32,
    /// The destination's count of faults when the packet left.
    pub(super) faults: u64,
}

pub(super) struct Destination<V> {
    pub(super) route: Option<Vec<V>>,
    /// When the route must be chosen again.
    review_at: Duration,
    /// With when each last had a fault.
    pub(super) probes: BTreeMap<Vec<V>, (Probes, Duration)>,
    /// What each of our links offered, if we have no route of our own. `None` until first asked.
    offers: Option<BTreeMap<V, Vec<V>>>,
    ask_at: Duration,
    pub(super) faults: u64,
    used: Duration,
}

impl<V> Default for Destination<V> {
    fn default() -> Self {
        Self {
            route: None,
            review_at: Duration::ZERO,
            probes: BTreeMap::new(),
            offers: None,
            ask_at: Duration::ZERO,
            faults: 0,
            used: Duration::ZERO,
        }
    }
}

impl<V: Address> Relay<V> {
    pub(super) fn reconsider_routes(&mut self) {
        for destination in self.destinations.values_mut() {
            destination.review_at = Duration::ZERO;
        }
    }

    pub(super) fn forget_destinations(&mut self, now: Duration) {
        self.destinations
            .retain(|_, d| now < d.used + DESTINATION_LIFETIME);
    }

    pub(super) fn course_to(&mut self, cx: &Context<'_, V>, to: &V) -> Option<Course<V>> {
        let mut destination = self.destinations.remove(to).unwrap_or_default();
        destination.used = cx.now;
        if cx.now >= destination.review_at {
            self.choose_route(cx, to, &mut destination);
        }
        let course = destination.route.as_ref().and_then(|route| {
            Some(Course {
                link: self.link_to(&route[0])?,
                probes: destination
                    .probes
                    .get(route)
                    .map_or(0, |(probes, _)| probes.mask),
                route: route.clone(),
                faults: destination.faults,
            })
        });
        if self.destinations.len() >= MAX_DESTINATIONS {
            let oldest = self.destinations.values().map(|d| d.used).min();
            self.destinations.retain(|_, d| Some(d.used) != oldest);
        }
        self.destinations.insert(to.clone(), destination);
        course
    }

    fn choose_route(&mut self, cx: &Context<'_, V>, to: &V, destination: &mut Destination<V>) {
        let mut query = self.query(to, MAX_HOPS);
        for (peer, weight) in &mut query.first_hops {
            *weight += if *peer == to { OWN_LINK_WEIGHT } else { 0 };
        }
        destination.route = cx.graph.lightest_route(&query);
        destination.review_at = cx.now + ROUTE_LIFETIME;
        // A node that keeps no graph knows at most its own link.
        if destination
            .route
            .as_ref()
            .is_some_and(|route| route.len() > 1)
        {
            return;
        }
        let offers = destination.offers.get_or_insert_default().values();
        let known = offers.chain(&destination.route);
        let lightest = known
            .filter_map(|route| Some((self.weight_of(route)?, route)))
            .min();
        destination.route = lightest.map(|(_, route)| route.clone());
        if cx.now >= destination.ask_at {
            destination.ask_at = cx.now + RETRY;
            self.ask_for_routes(to);
        } else {
            destination.review_at = destination.ask_at;
        }
        if destination.route.is_none() {
            destination.review_at = destination.ask_at;
        }
    }

    /// All that we know against links and relays.
    fn query<'a>(&'a self, to: &'a V, max_hops: usize) -> RouteQuery<'a, V> {
        let first_hop = |(_, peer)| Some((peer, self.link_weight(None, peer)?));
        let heavy = self
            .weights
            .heavy()
            .filter_map(|((a, b), _)| Some((a.as_ref()?, b)));
        let listed = self.faults.listed().map(|(a, b, ..)| (a, b));
        let weigh = |(a, b)| (a, b, self.link_weight(Some(a), b));
        RouteQuery {
            to,
            first_hops: self.peers().filter_map(first_hop).collect(),
            weights: heavy.chain(listed).map(weigh).collect(),
            closed: self.weights.closed().collect(),
            max_hops,
        }
    }

    /// `None` if it is on the black list. `from` is `None` for a link of our own.
    fn link_weight(&self, from: Option<&V>, to: &V) -> Option<u64> {
        let weight = self.weights.of(&weights::link(from, to));
        match from
            .or(self.me.as_ref())
            .and_then(|from| self.faults.list_of(from, to))
        {
            None => Some(weight),
            Some(List::Grey) => Some(weight + GREY_WEIGHT),
            Some(List::Black) => None,
        }
    }

    /// `None` if the route cannot be used.
    pub(super) fn weight_of(&self, route: &[V]) -> Option<u64> {
        let (_, relays) = route.split_last()?;
        if self.link_to(&route[0]).is_none() || self.weights.closed().any(|v| relays.contains(v)) {
            return None;
        }
        let own = if relays.is_empty() {
            OWN_LINK_WEIGHT
        } else {
            0
        };
        let links = (0..route.len()).map(|at| self.link_weight(route[..at].last(), &route[at]));
        links.chain([Some(own)]).sum()
    }

    fn ask_for_routes(&mut self, to: &V) {
        let links = self.weights.heavy();
        let mut heavy: Vec<_> = links
            .filter_map(|((a, b), n)| Some((a.clone()?, b.clone(), n)))
            .collect();
        heavy.sort_by_key(|&(_, _, doublings)| Reverse(doublings));
        heavy.truncate(MAX_HINTS);
        let closed = self.weights.closed().take(MAX_HINTS).cloned().collect();
        let frame = Frame::AskRoute {
            to: to.clone(),
            heavy,
            closed,
        };
        let others = self.peers().filter(|&(_, peer)| peer != to);
        for link in others.map(|(link, _)| link).collect::<Vec<_>>() {
            self.send(link, &frame);
        }
    }

    pub(super) fn on_ask(
        &mut self,
        cx: &Context<'_, V>,
        link: LinkId,
        to: V,
        heavy: &[(V, V, u8)],
        closed: &[V],
    ) {
        let cost = ASK_COST + (cx.graph.capacity() / VERTICES_PER_TOKEN) as u32;
        let Some(me) = self.me.clone().filter(|_| self.forwards) else {
            return;
        };
        if self.charge(cx.now, link, 0, cost).is_none() {
            return;
        }
        let mut query = self.query(&to, MAX_HOPS - 1);
        query.closed.extend(closed);
        query
            .closed
            .extend(self.links.get(&link).and_then(|asker| asker.peer.as_ref()));
        for (a, b, doublings) in heavy {
            let asked = 1 << (*doublings).min(MAX_DOUBLINGS);
            query.weights.push((a, b, Some(asked)));
            for (peer, weight) in &mut query.first_hops {
                if [(a, b), (b, a)].contains(&(&me, peer)) {
                    *weight = asked.max(*weight);
                }
            }
        }
        let hops = cx.graph.lightest_route(&query).unwrap_or_default();
        self.send(link, &Frame::Route { to, hops });
    }

    /// An offer needs no trust: one that is false fails, and its first link gets the blame too.
    pub(super) fn on_offer(&mut self, cx: &Context<'_, V>, link: LinkId, to: &V, mut hops: Vec<V>) {
        let peer = self.links.get(&link).and_then(|from| from.peer.clone());
        let (Some(peer), Some(destination)) = (peer, self.destinations.get_mut(to)) else {
            return;
        };
        let Some(offers) = &mut destination.offers else {
            return;
        };
        if hops.last() != Some(to) {
            offers.remove(&peer);
            return;
        }
        hops.insert(0, peer.clone());
        if offers.insert(peer, hops.clone()).as_ref() == Some(&hops) {
            return;
        }
        let current = destination
            .route
            .clone()
            .and_then(|route| self.weight_of(&route));
        let is_better = self
            .weight_of(&hops)
            .is_some_and(|new| current.is_none_or(|old| new < old));
        if is_better && let Some(destination) = self.destinations.get_mut(to) {
            destination.route = Some(hops);
            self.resume_streams_to(cx, to);
        }
    }

    pub(super) fn learn(&mut self, cx: &Context<'_, V>, course: &Course<V>, finding: &Finding) {
        let route = &course.route;
        let Some(destination) = route.last().and_then(|to| self.destinations.get_mut(to)) else {
            return;
        };
        let links = match finding {
            Finding::Lost(links) => links.clone(),
            Finding::Closed(at) => {
                self.weights.close(&route[*at], cx.now);
                return self.blame(cx, route, *at, false);
            }
            Finding::Answered(_) => {
                if let Some((probes, _)) = destination.probes.get_mut(route) {
                    probes.success();
                }
                if self.weights.success(cx.now) {
                    self.reconsider_routes();
                }
                return;
            }
        };
        self.counters.packets_lost += 1;
        // Packets that were under way together are one fault.
        if course.faults != destination.faults {
            return;
        }
        destination.faults += 1;
        self.counters.faults += 1;
        let table = &mut destination.probes;
        if table.len() >= MAX_PROBED_ROUTES && !table.contains_key(route) {
            let oldest = table.values().map(|&(_, last)| last).min();
            table.retain(|_, &mut (_, last)| Some(last) != oldest);
        }
        let (probes, last) = table.entry(route.clone()).or_default();
        *last = cx.now;
        if let Some(at) = probes.fault(links) {
            self.counters.faults_located += 1;
            self.blame(cx, route, at, true);
        }
    }

    /// Doubles the weight of the link into `route[at]`, if it `failed`.
    ///
    /// A liar has no end of invented relays and links to take the blame. So where an unverified
    /// relay is involved, the links into and out of the last verified node before it double too.
    fn blame(&mut self, cx: &Context<'_, V>, route: &[V], at: usize, failed: bool) {
        let is_sure =
            |at: usize| at == 0 || at + 1 == route.len() || cx.graph.is_verified(&route[at]);
        let mut links = Vec::from_iter(failed.then_some(at));
        if at > 0 && !(is_sure(at - 1) && is_sure(at)) {
            let last_sure = (0..at).rfind(|&at| is_sure(at)).unwrap_or(0);
            links.extend([last_sure, last_sure + 1]);
        }
        links.sort_unstable();
        links.dedup();
        for at in links {
            self.weights
                .double(weights::link(route[..at].last(), &route[at]), cx.now);
        }
        self.reconsider_routes();
    }
}
