//! One nameserver that holds a root and the zones below it, and a resolver that trusts that root.

use transport::{Ede, Flags, Message, Rcode, Type};

use super::{Folder, Net, Server, ask};

const AUTHORITY: u8 = 1;
const RESOLVER: u8 = 53;

pub(crate) struct Island {
    pub(crate) authority: Server,
    pub(crate) resolver: Server,
    net: Net,
}

impl Island {
    /// Nothing runs yet.
    pub(crate) fn new() -> Self {
        Self {
            authority: Server::stopped(Folder::new()),
            resolver: Server::stopped(Folder::new()),
            net: Net::new(),
        }
    }

    /// The text of a zone with an SOA, a server and `records`.
    pub(crate) fn zone(&self, origin: &str, records: &str) -> String {
        let head = "$TTL 300\n@ SOA ns admin 1 3600 600 86400 300\n@ NS ns";
        let ip = self.net.ip(AUTHORITY);
        format!("$ORIGIN {origin}\n{head}\nns A {ip}\n{records}\n")
    }

    /// What a parent needs to delegate `origin`, without a DS.
    pub(crate) fn delegation(&self, origin: &str) -> String {
        let ip = self.net.ip(AUTHORITY);
        format!("{origin} NS ns.{origin}\nns.{origin} A {ip}\n")
    }

    /// Starts the nameserver anew with these zones, each an origin and its text.
    pub(crate) fn serve(&mut self, zones: &[(&str, String)]) {
        let listen = self.net.dns(AUTHORITY);
        let mut config = format!("[nameserver]\nlisten = [\"{listen}\"]\nrate_limit = 0\n");
        for (index, (origin, text)) in zones.iter().enumerate() {
            self.authority.folder.write(&format!("{index}.zone"), text);
            config +=
                &format!("[[nameserver.zone]]\nname = \"{origin}\"\nfile = \"{index}.zone\"\n");
        }
        self.authority.write_config(&config);
        self.authority.restart();
    }

    /// Writes the resolver's files. It is the caller's to start.
    pub(crate) fn trust(&self, anchors: &str, more_keys: &str) {
        let (listen, keys) = (self.net.dns(RESOLVER), self.net.resolver_keys());
        let folder = &self.resolver.folder;
        folder.write("root.keys", anchors);
        folder.write("root.hints", self.net.root_hints(AUTHORITY));
        self.resolver.write_config(&format!(
            "[resolver]\nlisten = [\"{listen}\"]\ntrust_anchors = \"root.keys\"\n\
             serve_stale = \"0s\"\n{keys}{more_keys}"
        ));
    }

    pub(crate) fn ask(&self, name: &str, qtype: Type) -> Message {
        ask(self.net.dns(RESOLVER), name, qtype)
    }

    /// Checks the response code and the AD bit, and gives any Extended DNS Error.
    #[track_caller]
    pub(crate) fn expect(
        &self,
        name: &str,
        qtype: Type,
        rcode: Rcode,
        secure: bool,
    ) -> Option<(Ede, String)> {
        let reply = self.ask(name, qtype);
        let error = reply.edns.as_ref().and_then(|edns| edns.errors().next());
        let got = (reply.rcode, reply.flags.contains(Flags::AD));
        assert_eq!(got, (rcode, secure), "{name} {qtype}: {error:?}");
        error.map(|error| (error.code, error.text.into_owned()))
    }
}
