//! `status`, `alarms` and `explain`.

use std::time::UNIX_EPOCH;

use directory::{Alarm, Explanation};
use serde_json::from_value;
use transport::Name;
use trustnet::relay::RelayStatus;

use super::ConfigFile;
use crate::control::Request;
use crate::error::Result;
use crate::node::{Explained, Status};
use crate::output::{Tone, print_json, print_table, printable, say, span, word};

pub(crate) fn status(config: &ConfigFile, json: bool) -> Result<()> {
    let reply = config.call(&Request::Status)?;
    if json {
        return print_json(&reply);
    }
    let status: Status = from_value(reply)?;
    let line = |label: &str| Tone::Heading.paint(&format!("{label:<11}"));
    say!(
        "{} {}, up {}",
        line("dsecdns"),
        status.version,
        span(status.uptime)
    );
    if let Some(stats) = &status.resolver {
        say!(
            "{} {} queries, {} from the cache",
            line("resolver"),
            stats.queries,
            stats.cache_hits
        );
    }
    if let Some(stats) = &status.nameserver {
        say!(
            "{} {} queries, {} zones",
            line("nameserver"),
            stats["queries"],
            status.zones.len()
        );
    }
    if let (Some(trust), Some(zones)) = (&status.trust, &status.directory) {
        let who = trust
            .name
            .as_ref()
            .map_or("an observer".into(), ToString::to_string);
        say!("{} {who}, {}, k = {}", line("trust"), trust.mode, trust.k);
        if let Some(key) = trust.key {
            say!("{} {key}", line("key"));
        }
        say!(
            "{} {} verified, {} known",
            line("other nodes"),
            trust.overlay.verified,
            trust.overlay.nodes
        );
        say!(
            "{} {} protected, {} disputed",
            line("zones"),
            zones.protected,
            zones.disputed
        );
    }
    let tone = if status.alarms == 0 {
        Tone::Good
    } else {
        Tone::Bad
    };
    say!(
        "{} {}",
        line("alarms"),
        tone.paint(&status.alarms.to_string())
    );

    print_table(
        ["ZONE", "STATE", "SERIAL", "RECORDS", "ERROR"],
        status.zones.into_iter().map(|zone| {
            let serial = zone
                .serial
                .map(|serial| serial.to_string())
                .unwrap_or_default();
            [
                zone.name.to_string(),
                lower(zone.state),
                serial,
                zone.records.to_string(),
                zone.error.unwrap_or_default(),
            ]
        }),
    )?;
    print_table(
        ["LINK", "STATE", "ADDRESS", "KEY", "ERROR"],
        status
            .trust
            .into_iter()
            .flat_map(|trust| trust.overlay.links)
            .map(|link| {
                let key = format!("{:.19}", link.key.to_string());
                [
                    link.name.to_string(),
                    link.state.to_string(),
                    link.address.to_string(),
                    key,
                    link.error.unwrap_or_default(),
                ]
            }),
    )
}

fn lower(variant: impl std::fmt::Debug) -> String {
    format!("{variant:?}").to_lowercase()
}

pub(crate) fn alarms(config: &ConfigFile, json: bool) -> Result<()> {
    let reply = config.call(&Request::Alarms)?;
    if json {
        return print_json(&reply);
    }
    let alarms: Vec<Alarm> = from_value(reply["alarms"].clone())?;
    say!("{} active, {} raised in all", alarms.len(), reply["raised"]);
    let now = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
    let row = |alarm: Alarm| {
        [
            span(now.saturating_sub(alarm.since)),
            alarm.kind,
            alarm.subject,
            alarm.text,
        ]
    };
    print_table(
        ["FOR", "KIND", "SUBJECT", "CAUSE"],
        alarms.into_iter().map(row),
    )
}

pub(crate) fn explain(config: &ConfigFile, name: Name, json: bool) -> Result<()> {
    let reply = config.call(&Request::Explain { name })?;
    if json {
        return print_json(&reply);
    }
    let Explained { explanation, relay } = from_value(reply)?;
    print_explanation(&explanation)?;
    relay.as_ref().map_or(Ok(()), print_relaying)
}

pub(crate) fn print_explanation(explanation: &Explanation) -> Result<()> {
    for line in explanation.to_string().lines() {
        let pieces = printable(line);
        let pieces = pieces.split_inclusive([' ', ',', ':']).map(|piece| {
            let bare = piece.trim_end_matches([' ', ',', ':']);
            format!("{}{}", word(bare), &piece[bare.len()..])
        });
        say!("{}", pieces.collect::<String>());
    }
    Ok(())
}

pub(crate) fn print_relaying(relay: &RelayStatus) -> Result<()> {
    let name = |id: &str| id.split('#').next().unwrap_or_default().to_owned();
    let path = |ids: &[String]| {
        ids.iter()
            .map(|id| name(id))
            .collect::<Vec<_>>()
            .join(" > ")
    };
    print_table(
        ["MEMBER", "DIRECT WAY", "FOR"],
        relay
            .direct
            .iter()
            .map(|way| [name(&way.to), lower(way.way), span(way.seconds)]),
    )?;
    print_table(
        ["RELAYED TO", "ROUTE", "WEIGHT", "FAULTS"],
        relay.routes.iter().map(|route| {
            let weight = route
                .weight
                .map(|weight| weight.to_string())
                .unwrap_or_default();
            [
                name(&route.to),
                path(&route.hops),
                weight,
                route.faults.to_string(),
            ]
        }),
    )?;
    print_table(
        ["LINK FROM", "TO", "WEIGHT"],
        relay.weights.iter().map(|link| {
            [
                link.from.as_deref().map_or("us".into(), name),
                name(&link.to),
                link.weight.to_string(),
            ]
        }),
    )?;
    print_table(
        ["FAULT REPORTED BY", "ON ITS LINK TO", "LIST", "LEFT"],
        relay.faults.iter().map(|fault| {
            [
                name(&fault.reporter),
                name(&fault.peer),
                lower(fault.list),
                span(fault.seconds_left),
            ]
        }),
    )
}
