//! The limits that more than one part of the overlay relies on.

/// The longest name: any host name fits.
pub(crate) const MAX_NAME: usize = 255;

/// The largest payload of an announcement. It holds some thousands of small records.
pub const MAX_PAYLOAD: usize = 1 << 20;

/// The most links that one node may have: a large hub, or a peering group of that size.
pub const MAX_LINKS: usize = 1024;

/// The largest request to a link. It is small because observers, who are anyone, may send them.
pub const MAX_REQUEST: usize = 16 << 10;

/// The largest response from a link, which may have to repeat a payload.
pub const MAX_RESPONSE: usize = MAX_PAYLOAD;

/// The longest path. It bounds the signatures that one message makes us check.
pub(crate) const MAX_HOPS: usize = 64;

/// The hand-overs that a key carries, so a neighbour may miss this many in a row.
pub(crate) const MAX_HANDOVERS: usize = 8;

/// Room for fields that later versions add to an announcement.
pub(crate) const MAX_EXTENSION: usize = 4096;

/// The largest frame: a payload with the most links, hand-overs and hops, all at their longest.
pub(crate) const MAX_FRAME: usize = MAX_PAYLOAD + (512 << 10);

/// The largest frame before a link is accepted, and from an observer at any time.
pub(crate) const MAX_SMALL_FRAME: usize = 48 << 10;

/// Offers that may be sent without further credit. It bounds the receiver's queue.
pub(crate) const OFFER_WINDOW: usize = 256;

/// Fetches that may be unanswered on a link. It bounds the sender's queue.
pub(crate) const FETCH_WINDOW: usize = 128;

/// The most buckets in a summary, which then still fits a small frame.
pub(crate) const MAX_BUCKETS: usize = 4096;

/// Bytes handed to a link at a time: one TLS record. The rest waits in the scheduler.
pub(crate) const WRITE_BATCH: usize = 16_000;

/// Seconds in a day.
pub(crate) const DAY: u64 = 86_400;

/// Seconds for which an announcement is valid: a node outlives a week's outage.
pub(crate) const LIFETIME: u64 = 7 * DAY;

/// Seconds by which an expiry may lie too far ahead: both clocks may be wrong by a day.
pub(crate) const CLOCK_SLACK: u64 = 2 * DAY + 3600;
