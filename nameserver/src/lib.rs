//! Zones, authoritative answers and zone transfers.
