//! The metrics. Labels come only from the config and from fixed words, so no peer can add series.

mod sheet;

use std::fmt;

use nameserver::{ZoneState, ZoneStatus};
use trustnet::relay::RelayStatus;

use super::source::{Listener, Overview, Trust};
use sheet::{Sheet, by, labels};

pub(super) const MEDIA_TYPE: &str = "text/plain; version=0.0.4; charset=utf-8";

#[rustfmt::skip]
pub(super) fn render(overview: &Overview) -> Result<String, fmt::Error> {
    let mut sheet = Sheet::new();
    let version = labels([("version", &overview.version)]);
    sheet.gauges("build_info", "The running version", [(version, 1)]);
    sheet.gauge("uptime_seconds", "Time since the start", overview.uptime);
    sheet.gauge("ready", "Whether queries are being answered", overview.ready.into());
    let kinds = overview.alarms.iter().map(|alarm| (labels([("kind", &alarm.kind)]), 1));
    sheet.gauges("alarms", "Alarms that stand", kinds);
    listeners(&mut sheet, &overview.listeners);
    if let Some(stats) = &overview.resolver {
        resolver(&mut sheet, stats);
    }
    if let Some(stats) = &overview.nameserver {
        nameserver(&mut sheet, stats, &overview.served);
    }
    if let Some(state) = &overview.trust {
        trust(&mut sheet, state);
    }
    if let Some(status) = &overview.relay {
        relay(&mut sheet, status);
    }
    sheet.finish()
}

/// Rows for each listener, each with the listener's role and one more label.
fn per_role<const N: usize>(
    listeners: &[Listener],
    label: &'static str,
    rows: impl Fn(&transport::ListenerStats) -> [(&'static str, u64); N],
) -> impl Iterator<Item = (sheet::Labels, u64)> {
    listeners.iter().flat_map(move |Listener { role, stats }| {
        rows(stats).map(|(name, value)| (labels([("role", role), (label, &name)]), value))
    })
}

#[rustfmt::skip]
fn listeners(sheet: &mut Sheet, all: &[Listener]) {
    sheet.counters("requests", "Messages received", per_role(all, "protocol", |stats| [
        ("udp", stats.udp), ("tcp", stats.tcp), ("tls", stats.tls), ("https", stats.https),
        ("quic", stats.quic),
    ]));
    sheet.counters("listener_drops", "Messages and connections given up", per_role(all, "cause", |stats| [
        ("malformed", stats.malformed), ("overloaded", stats.overloaded), ("unsent", stats.unsent),
        ("evicted", stats.evicted),
    ]));
    let open = all.iter().map(|one| (labels([("role", &one.role)]), one.stats.connections));
    sheet.gauges("connections", "Open connections of clients", open);
}

#[rustfmt::skip]
fn resolver(sheet: &mut Sheet, stats: &resolver::Stats) {
    sheet.counters("resolver_queries", "Queries from clients", by("outcome", [
        ("hit", stats.cache_hits), ("miss", stats.cache_misses), ("refused", stats.refused),
    ]));
    for (name, help, value) in [
        ("failures", "Queries answered with SERVFAIL", stats.failures),
        ("bogus", "Failures of DNSSEC validation", stats.bogus),
        ("stale_answers", "Answers from expired data", stats.stale_answers),
        ("synthesised_answers", "Answers inferred from the cache", stats.synthesised),
        ("prefetches", "Entries refreshed before they expired", stats.prefetches),
        ("upstream_queries", "Queries to nameservers and forwarders", stats.upstream_queries),
        ("upstream_timeouts", "Upstream queries with no reply in time", stats.upstream_timeouts),
        ("member_queries", "Questions to members of protected zones", stats.member_queries),
    ] {
        sheet.counter(&format!("resolver_{name}"), help, value);
    }
    sheet.gauge("resolver_lookups", "Look-ups in progress", stats.open_lookups);
    sheet.gauge("resolver_cache_entries", "Answers in the cache", stats.cache_entries);
    sheet.gauge("resolver_cache_bytes", "Memory that the cache takes", stats.cache_bytes);
    sheet.gauge("resolver_cache_limit_bytes", "Memory that the cache may take", stats.cache_limit);
}

#[rustfmt::skip]
fn nameserver(sheet: &mut Sheet, stats: &nameserver::Stats, zones: &[ZoneStatus]) {
    sheet.counters("nameserver_queries", "Requests, by what came of them", by("outcome", [
        ("answer", stats.answers), ("nodata", stats.no_data), ("nxdomain", stats.nxdomain),
        ("referral", stats.referrals), ("refused", stats.refused), ("servfail", stats.servfail),
        ("transfer", stats.transfers_out), ("notify", stats.notifies_received),
    ]));
    sheet.counter("nameserver_truncated", "Answers too large for the client", stats.truncated);
    sheet.counters("nameserver_rate_limited", "Responses over the rate limit", by("action", [
        ("dropped", stats.rate_dropped), ("slipped", stats.rate_slipped),
    ]));
    sheet.counters("nameserver_refreshes", "Transfers from primaries", by("outcome", [
        ("full", stats.full_transfers_in), ("incremental", stats.incremental_transfers_in),
        ("failed", stats.failed_refreshes),
    ]));
    let mut per_zone = |name, help, value: fn(&ZoneStatus) -> Option<u64>| {
        let row = |zone: &ZoneStatus| Some((labels([("zone", &zone.name)]), value(zone)?));
        sheet.gauges(name, help, zones.iter().filter_map(row));
    };
    per_zone("zone_serving", "Whether the zone is answered", |zone| Some(zone.state.has_data().into()));
    per_zone("zone_stale", "Whether its last good version is in use", |zone| {
        Some(matches!(zone.state, ZoneState::Stale).into())
    });
    per_zone("zone_serial", "The serial of its SOA record", |zone| zone.serial.map(u64::from));
    per_zone("zone_records", "Records in the zone", |zone| Some(zone.records));
}

#[rustfmt::skip]
fn trust(sheet: &mut Sheet, trust: &Trust) {
    let (zones, gossip) = (&trust.directory, &trust.gossip);
    sheet.gauge("trust_k", "Colluding servers that are tolerated", trust.k as u64);
    sheet.gauges("trust_keys", "Keys of other nodes", by("status", [
        ("verified", trust.verified as u64), ("likely", trust.likely as u64),
        ("contested", trust.contested as u64), ("rejected", trust.rejected as u64),
    ]));
    sheet.gauges("trust_zones", "Zones with a standing claim", by("verdict", [
        ("protected", zones.protected), ("disputed", zones.disputed),
    ]));
    let links = trust.links.iter().map(|link| (labels([("peer", &link.name)]), link.up.into()));
    sheet.gauges("trust_link_up", "Whether a configured link is up", links);
    sheet.gauge("trust_observers", "Observers that are connected", trust.observers as u64);
    sheet.gauge("trust_pending_zones", "Claimed zones with no standing claim", zones.pending);
    sheet.gauge("trust_unverified_bytes", "Memory that unverified state takes", gossip.unverified_memory);
    sheet.counter("trust_parent_checks", "Times a parent was asked about a zone", zones.parent_checks);
    sheet.counter("trust_split_answers", "Queries on which a zone's members were tied", zones.split_answers);
    sheet.counters("trust_announcements", "Announcements, by what came of them", by("outcome", [
        ("accepted", gossip.accepted), ("invalid", gossip.invalid), ("declined", gossip.declined),
        ("evicted", gossip.evicted),
    ]));
    sheet.counters("trust_link_bytes", "Traffic on links", by("direction", [
        ("sent", gossip.bytes_sent), ("received", gossip.bytes_received),
    ]));
}

#[rustfmt::skip]
fn relay(sheet: &mut Sheet, relay: &RelayStatus) {
    let totals = &relay.counters;
    sheet.gauge("relay_routes", "Members lately reached through relays", relay.routes.len() as u64);
    sheet.gauge("relay_weighted_links", "Links that our traffic found faults on", relay.weights.len() as u64);
    let heaviest = relay.weights.iter().map(|link| link.weight).max();
    sheet.gauge("relay_max_link_weight", "The weight of the worst link", heaviest.unwrap_or(1));
    sheet.gauge("relay_listed_links", "Links on the grey or black list", relay.faults.len() as u64);
    sheet.counters("relay_streams", "Relayed streams that end here", by("side", [
        ("opened", totals.streams_opened), ("served", totals.streams_served),
    ]));
    sheet.counters("relay_packets", "Relayed packets", by("outcome", [
        ("forwarded", totals.packets_forwarded), ("refused", totals.packets_refused),
        ("lost", totals.packets_lost), ("malformed", totals.bad_frames),
    ]));
    sheet.counter("relay_forwarded_bytes", "Bytes passed on for others", totals.bytes_forwarded);
    sheet.counter("relay_faults", "Losses on our own routes", totals.faults);
    sheet.counter("relay_located_faults", "Faults traced to one link", totals.faults_located);
}
