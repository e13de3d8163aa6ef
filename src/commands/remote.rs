//! The commands that send one request to the running server and print its reply.

use serde_json::{Value, from_value};
use transport::Name;
use trustnet::relay::LoopReport;
use trustnet::reputation::Audit;

use super::ConfigFile;
use crate::control::{ExportFormat, Request};
use crate::error::{Error, Result};
use crate::node::Reloaded;
use crate::output::{print_json, printable, say};

fn report(reply: &Value, json: bool, text: &str) -> Result<()> {
    if json {
        return print_json(reply);
    }
    for line in text.lines() {
        say!("{}", printable(line));
    }
    Ok(())
}

pub(crate) fn reload(config: &ConfigFile, json: bool) -> Result<()> {
    let reply = config.call(&Request::Reload)?;
    let Reloaded {
        needs_restart,
        zone_errors,
    } = from_value(reply.clone())?;
    let restarts = needs_restart
        .iter()
        .map(|key| format!("\nA change of {key} needs a restart."));
    report(
        &reply,
        json,
        &format!("Reloaded.{}", restarts.collect::<String>()),
    )?;
    if zone_errors.is_empty() {
        Ok(())
    } else {
        Err(Error::new(zone_errors.join("\n")))
    }
}

pub(crate) fn flush(config: &ConfigFile, name: Name, json: bool) -> Result<()> {
    let reply = config.call(&Request::Flush { name: name.clone() })?;
    report(
        &reply,
        json,
        &format!("Dropped {} entries at and below {name}", reply["dropped"]),
    )
}

pub(crate) fn release(config: &ConfigFile, zone: Name, json: bool) -> Result<()> {
    let text =
        format!("Released {zone} It follows its parent until the parent agrees with a claim.");
    report(&config.call(&Request::Release { zone })?, json, &text)
}

pub(crate) fn export(config: &ConfigFile, format: ExportFormat, json: bool) -> Result<()> {
    let reply = config.call(&Request::Export { format })?;
    if json {
        print_json(&reply)
    } else {
        print_text(&reply)
    }
}

pub(crate) fn graph(config: &ConfigFile, dot: bool) -> Result<()> {
    let reply = config.call(&Request::Graph { dot })?;
    if dot {
        print_text(&reply)
    } else {
        print_json(&reply)
    }
}

/// Prints a file that the server made, and has already escaped for its own syntax.
fn print_text(reply: &Value) -> Result<()> {
    say!("{}", reply["text"].as_str().unwrap_or_default().trim_end());
    Ok(())
}

pub(crate) fn audit(config: &ConfigFile, json: bool) -> Result<()> {
    let reply = config.call(&Request::Audit)?;
    report(
        &reply,
        json,
        &from_value::<Audit>(reply.clone())?.to_string(),
    )
}

pub(crate) fn loop_test(config: &ConfigFile, name: Name, json: bool) -> Result<()> {
    let reply = config.call(&Request::Loop { name })?;
    let outcome: LoopReport = from_value(reply.clone())?;
    report(&reply, json, &outcome.to_string())?;
    if outcome.complete {
        Ok(())
    } else {
        Err(Error::reported())
    }
}
