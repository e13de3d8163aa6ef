//! What the directory is told of a zone's parent.

use directory::{ParentView, Parents};
use transport::Rcode;

use super::validation::{Signed, serve_signed};
use super::world::*;
use crate::Resolver;

/// The servers with the last byte of their glue and the number of DS records, or else the verdict.
async fn view(resolver: &Resolver, zone: &str) -> String {
    let delegation = match resolver.delegation(&name(zone)).await {
        ParentView::Delegated(delegation) => delegation,
        ParentView::Denied => return "denied".into(),
        _ => return "unreachable".into(),
    };
    let servers = delegation.servers.iter().map(|server| {
        let glue = server.addresses.iter().map(ToString::to_string);
        let hosts: String = glue
            .map(|ip| ip.rsplit('.').next().unwrap().to_owned())
            .collect();
        format!("{}@{hosts} ", server.name)
    });
    format!("{}ds={}", servers.collect::<String>(), delegation.ds.len())
}

#[tokio::test]
async fn every_change_at_the_parent_shows_at_once_whatever_is_cached() {
    let (world, _, example) = World::new("z NS ns.z\nns.z A %3");
    world.server(3).zone("z.example.", "www A 192.0.2.1");
    let resolver = world.resolver("");
    ask(&resolver, "www.z.example").await;
    assert_eq!(view(&resolver, "z.example").await, "ns.z.example.@3 ds=0");
    example.zone("example.", "z NS thief\nthief A %6\nz DS 1 13 99 abcd");
    assert_eq!(view(&resolver, "z.example").await, "thief.example.@6 ds=1");
    example.zone("example.", "z A 203.0.113.66");
    assert_eq!(view(&resolver, "z.example").await, "denied");
    example.zone("example.", "");
    assert_eq!(view(&resolver, "z.example").await, "denied");
    example.fail_with(Rcode::SERVFAIL);
    assert_eq!(view(&resolver, "z.example").await, "unreachable");
}

#[tokio::test]
async fn a_signed_parent_is_believed_only_with_its_signatures() {
    let signed = Signed::new("", "");
    let resolver = signed.resolver("");
    assert_eq!(
        view(&resolver, "z.example").await,
        "a.z.example.@3 b.z.example.@4 ds=1"
    );
    assert_eq!(view(&resolver, "absent.example").await, "denied");
    signed
        .example
        .quirk(|_, reply| Some(emptied(reply, Rcode::NXDOMAIN)));
    assert_eq!(view(&resolver, "z.example").await, "unreachable");
}

#[tokio::test]
async fn a_tld_taken_at_the_root_is_noticed_although_its_keys_are_cached() {
    let signed = Signed::new("", "www A 192.0.2.1");
    let resolver = signed.resolver("");
    assert_eq!(outcome(&resolver, "www.z.example").await, "192.0.2.1");
    serve_signed(
        &signed.root,
        ".",
        "example. NS ns.example.\nns.example. A %6",
    );
    signed
        .world
        .server(6)
        .zone("example.", "z NS thief\nthief A %6");
    resolver.core.clock.skip(2);
    assert_eq!(view(&resolver, "z.example").await, "thief.example.@6 ds=0");
}

#[tokio::test]
async fn the_hints_are_the_roots_parent() {
    let resolver = World::new("").0.resolver("");
    assert_eq!(view(&resolver, ".").await, "ns.root.@1 ds=0");
}

#[tokio::test]
async fn behind_a_forwarder_the_parents_own_servers_are_asked() {
    let (world, ..) = World::new("z NS ns.z\nns.z A %3");
    world.server(9).zone("example.", "@ NS ns\nns A %2");
    let resolver = world.resolver("[[forward]]\nzone = '.'\nto = ['%9:%PORT']");
    assert_eq!(view(&resolver, "z.example").await, "ns.z.example.@3 ds=0");
}
