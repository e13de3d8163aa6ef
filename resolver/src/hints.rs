//! The root hints: where the search for any name begins.

use std::net::SocketAddr;

use transport::zonefile::{parse_records, read_records};
use transport::{Name, Record, Type};

use crate::iterate::{Delegation, Endpoint, Host, Source};
use crate::{Config, Error};

/// The letter and addresses of each server under `root-servers.net`, as in the root zone.
const ROOT_SERVERS: [(char, &str, &str); 13] = [
    ('a', "198.41.0.4", "2001:503:ba3e::2:30"),
    ('b', "170.247.170.2", "2801:1b8:10::b"),
    ('c', "192.33.4.12", "2001:500:2::c"),
    ('d', "199.7.91.13", "2001:500:2d::d"),
    ('e', "192.203.230.10", "2001:500:a8::e"),
    ('f', "192.5.5.241", "2001:500:2f::f"),
    ('g', "192.112.36.4", "2001:500:12::d0d"),
    ('h', "198.97.190.53", "2001:500:1::53"),
    ('i', "192.36.148.17", "2001:7fe::53"),
    ('j', "192.58.128.30", "2001:503:c27::2:30"),
    ('k', "193.0.14.129", "2001:7fd::1"),
    ('l', "199.7.83.42", "2001:500:9f::42"),
    ('m', "202.12.27.33", "2001:dc3::35"),
];

/// Reads the hints. They are the operator's word, so `ask_loopback` does not apply to them.
pub(crate) fn load(config: &Config) -> Result<Delegation, Error> {
    let records = match &config.root_hints {
        Some(path) => read_records(path)?,
        None => parse_records("built-in root hints", &built_in())?,
    };
    let servers = records
        .iter()
        .filter(|record| record.rtype == Type::NS && record.name.is_root());
    let hosts: Vec<Host> = servers
        .filter_map(Record::target)
        .map(|name| {
            let own = records.iter().filter(|record| record.name == name);
            let glue = own.filter_map(Record::address).collect();
            Host { name, glue }
        })
        .collect();
    let endpoints: Vec<Endpoint> = (hosts.iter().flat_map(|host| &host.glue))
        .filter(|address| {
            if address.is_ipv4() {
                config.ipv4
            } else {
                config.ipv6
            }
        })
        .map(|address| Endpoint::plain(SocketAddr::new(*address, config.upstream_port.get())))
        .collect();
    if let (true, Some(path)) = (endpoints.is_empty(), &config.root_hints) {
        return Err(Error::NoRootServers(path.clone()));
    }
    let mut hints = Delegation::fixed(Name::root(), Source::Fixed, endpoints);
    hints.hosts = hosts;
    Ok(hints)
}

fn built_in() -> String {
    let lines = ROOT_SERVERS.map(|(letter, v4, v6)| {
        let name = format!("{letter}.root-servers.net.");
        format!(". NS {name}\n{name} A {v4}\n{name} AAAA {v6}\n")
    });
    lines.concat()
}
