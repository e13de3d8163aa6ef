//! The part of a zone file that a claim is made from.

use std::net::IpAddr;
use std::path::Path;

use directory::ZoneData;
use transport::zonefile::Parser;
use transport::{Name, Record, Type};

use crate::error::Result;

/// A zone's own NS and key records, and the addresses of the servers inside it.
pub(crate) struct Apex {
    pub(crate) zone: Name,
    records: Vec<Record>,
}

impl Apex {
    /// Reads the file twice, so that a large zone is never held in memory.
    pub(crate) fn read(file: &Path, zone: &Name) -> Result<Self> {
        let select = |owners: &[Name], types: &[Type]| {
            let mut records = Vec::new();
            Parser::new(Some(zone)).parse_file(file, |entry| {
                let is_owner = |name: &Name| name.as_wire().eq_ignore_ascii_case(entry.owner);
                if types.contains(&entry.rtype) && owners.iter().any(is_owner) {
                    records.push(entry.to_record());
                }
                Ok(())
            })?;
            Result::Ok(records)
        };
        let types = [Type::NS, Type::DNSKEY, Type::CDS, Type::RRSIG];
        let mut apex = Self {
            zone: zone.clone(),
            records: select(std::slice::from_ref(zone), &types)?,
        };
        let inside: Vec<Name> = apex.servers_inside().collect();
        apex.records
            .extend(select(&inside, &[Type::A, Type::AAAA])?);
        Ok(apex)
    }

    /// In the order of the file.
    pub(crate) fn servers(&self) -> impl Iterator<Item = Name> {
        let ns = self
            .records
            .iter()
            .filter(|record| record.rtype == Type::NS);
        ns.filter_map(Record::target)
            .map(|name| name.to_lowercase())
    }

    pub(crate) fn servers_inside(&self) -> impl Iterator<Item = Name> {
        self.servers().filter(|name| name.is_within(&self.zone))
    }

    pub(crate) fn addresses(&self, server: &Name) -> impl Iterator<Item = IpAddr> {
        let own = self
            .records
            .iter()
            .filter(move |record| record.name == *server);
        own.filter_map(Record::address)
    }
}

impl ZoneData for Apex {
    fn records(&self, _: &Name, name: &Name, rtype: Type) -> Vec<Record> {
        let own = self.records.iter().filter(|record| record.name == *name);
        let set = own.clone().filter(|record| record.rtype == rtype);
        let signatures = own.filter(|record| record.covers() == Some(rtype));
        set.chain(signatures).cloned().collect()
    }
}
