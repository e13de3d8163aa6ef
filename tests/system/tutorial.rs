//! Types the commands of docs/tutorial.md, with its addresses moved to loopback.

use std::collections::BTreeMap;

use transport::Type;

use crate::support::world::{ROOT, ROOT_KEY, World, key};
use crate::support::{Folder, Server, TRUST_PORT, addresses, ask, wait_until};

const PAGE: &str = include_str!("../../docs/tutorial.md");
const MEMBERS: [(&str, &str, u8); 3] = [
    ("bank", "ns.bank.example.", 11),
    ("uni", "ns.uni.example.", 12),
    ("shop", "ns.shop.example.", 13),
];
const OFFICE: u8 = 101;

fn blocks(language: &str) -> impl Iterator<Item = &'static str> {
    let fenced = PAGE.split("```").skip(1).step_by(2);
    fenced.filter_map(move |block| block.strip_prefix(language)?.strip_prefix('\n'))
}

struct Reader {
    world: World,
    sites: BTreeMap<&'static str, (u8, Server)>,
    /// What the page's examples stand for here.
    meanings: Vec<(String, String)>,
}

impl Reader {
    fn new() -> Self {
        let (mut world, mut sites, mut meanings) = (World::empty(), BTreeMap::new(), Vec::new());
        for (who, server, host) in MEMBERS {
            let (ip, folder) = (world.net.ip(host).to_string(), Folder::new());
            let zone = blocks("zone").next().unwrap().replace("bank", who);
            folder.write(
                &format!("{who}.example.zone"),
                zone.replace("192.0.2.11", &ip),
            );
            world.delegate(&format!("{who}.example."), &[(server, host)], &[]);
            meanings.push((
                format!("192.0.2.{host}:8530"),
                world.net.trust(host).to_string(),
            ));
            sites.insert(who, (host, Server::stopped(folder)));
        }
        sites.insert("office", (OFFICE, Server::stopped(Folder::new())));
        world.apply();
        Self {
            world,
            sites,
            meanings,
        }
    }

    fn localise(&self, line: &str) -> String {
        let replace = |line: String, (from, to): &(String, String)| line.replace(from, to);
        self.meanings.iter().fold(line.to_owned(), replace)
    }

    /// Gives the command's output.
    fn type_in(&mut self, who: &str, command: &str) -> String {
        let command = self.localise(command);
        let (net, (host, site)) = (&self.world.net, self.sites.get_mut(who).unwrap());
        let (listen, port) = (net.dns(*host).to_string(), TRUST_PORT.to_string());
        let words: Vec<&str> = command.split(' ').collect();
        match words[..] {
            ["serve", "&"] => {
                site.restart_with(site.folder.command(crate::support::BINARY, &["serve"]));
                String::new()
            }
            ["init", ..] => {
                let ports = ["--listen", &listen, "--trust-port", &port];
                let output = site.folder.dsecdns(&[&words[..], &ports].concat());
                // The made-up root stands in for the real one.
                site.folder.write("root.hints", net.root_hints(ROOT.1));
                site.folder
                    .write("root.keys", format!("{}\n", key(".", ROOT_KEY).ds()));
                let lab = format!(
                    "[resolver]\n{}trust_anchors = \"root.keys\"\n",
                    net.resolver_keys()
                );
                let config = site.folder.read("dsecdns.toml");
                site.write_config(&match config.contains("[resolver]\n") {
                    true => config.replace("[resolver]\n", &lab),
                    false => config + &lab,
                });
                output
            }
            ["link", "add", ..] => site
                .folder
                .dsecdns(&[&words[..], &["--port", &port]].concat()),
            _ => site.folder.dsecdns(&words),
        }
    }
}

#[test]
fn the_tutorial_leads_to_zones_that_are_protected_everywhere() {
    let (mut reader, mut output) = (Reader::new(), String::new());
    for line in blocks("console").flat_map(str::lines) {
        let Some((who, command)) = line.split_once("$ dsecdns ") else {
            assert_eq!(output.trim_end(), reader.localise(line));
            continue;
        };
        output = reader.type_in(who, command);
        if command == "link invite" {
            let fingerprint = output.split_whitespace().last().unwrap().to_owned();
            reader
                .meanings
                .push((format!("sha256:{}", who.to_uppercase()), fingerprint));
        }
    }
    for (who, (_, site)) in &reader.sites {
        for (owner, ..) in MEMBERS {
            let name = format!("www.{owner}.example");
            wait_until(&format!("{name} is protected at the {who}"), || {
                site.control(&["explain", &name])["verdict"] == "protected"
            });
        }
    }
    let reply = ask(reader.world.net.dns(OFFICE), "www.bank.example.", Type::A);
    assert_eq!(addresses(&reply), ["203.0.113.80"]);
}
