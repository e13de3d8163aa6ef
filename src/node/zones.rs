//! Turns the nameserver's zones into claims, and its failures into alarms.

use std::collections::HashMap;
use std::sync::Arc;

use directory::ZoneData;
use nameserver::Nameserver;
use tokio::sync::watch;
use tokio::task::spawn_blocking;
use transport::{Name, Record, Type};

use super::Node;
use crate::error::Result;

const ALARM: &str = "zone-failed";

struct Served<'a>(Option<&'a Nameserver>);

impl ZoneData for Served<'_> {
    fn records(&self, zone: &Name, name: &Name, rtype: Type) -> Vec<Record> {
        self.0
            .map(|zones| zones.records(zone, name, rtype))
            .unwrap_or_default()
    }
}

impl Node {
    pub(super) async fn follow_zones(self: Arc<Self>, mut changes: watch::Receiver<()>) {
        while changes.changed().await.is_ok() {
            let _turn = self.changing.lock().await;
            changes.mark_unchanged();
            if let Err(cause) = self.report_zones().await {
                tracing::error!("cannot make the zones' claims: {cause}");
            }
        }
    }

    pub(super) async fn report_zones(self: &Arc<Self>) -> Result<()> {
        let node = self.clone();
        Ok(spawn_blocking(move || node.report_zones_now()).await?)
    }

    fn report_zones_now(&self) {
        let zones = self
            .nameserver
            .as_ref()
            .map(Nameserver::zones)
            .unwrap_or_default();
        let failures = zones
            .iter()
            .filter_map(|zone| Some((zone.name.to_string(), zone.error.as_ref()?)));
        let failures: HashMap<_, _> = failures.collect();
        let alarms = self.store.alarms();
        alarms.retain(ALARM, |zone| failures.contains_key(zone));
        for (zone, cause) in &failures {
            alarms.raise(ALARM, zone, *cause);
        }
        if let (Some(directory), Some(trust)) = (&self.directory, &self.config.load().trust) {
            let options: Vec<_> = zones
                .iter()
                .map(|zone| trust.zone_options(zone.name.clone()))
                .collect();
            directory.publish(&options, &Served(self.nameserver.as_ref()));
        }
    }
}
