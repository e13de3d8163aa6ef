//! DNS on the wire: names, records, zone files, listeners and clients.
