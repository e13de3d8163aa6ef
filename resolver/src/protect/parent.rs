//! What a zone's parent says of it now, for the directory to hold against the zone's claim.

use std::net::IpAddr;
use std::sync::Arc;

use directory::{BoxFuture, ParentView, Parents, Server, Zone};
use transport::{Message, Name, Record, Section, Type};

use crate::cache::{Answer, Outcome};
use crate::iterate::{Asked, Delegation, Host, Reading, Source, classify, ds_in_referral};
use crate::lookup::{Lookup, Mode, Question};
use crate::route::{Route, Start};
use crate::validate::signer;
use crate::{Failure, Resolver};

/// Seconds for which a referral above the parent serves further checks. It spares the root a query
/// for each protected zone, yet a stolen TLD is noticed at once.
const RECENT: u32 = 2;

/// Who speaks for a zone on the way down.
enum Speaker {
    Servers(Arc<Delegation>),
    Members(Arc<Zone>),
}

impl Parents for Resolver {
    fn delegation<'a>(&'a self, zone: &'a Name) -> BoxFuture<'a, ParentView> {
        Box::pin(async move {
            let zone = zone.to_lowercase();
            let mut view = Lookup::new(&self.core).parent_view(&zone).await;
            if view.as_ref().is_err_and(Failure::is_bogus) {
                // The keys above may have changed with the servers.
                let above = zone.ancestors().skip(1).filter(|zone| !zone.is_root());
                above.for_each(|zone| self.core.cache.forget_trust(&zone));
                view = Lookup::new(&self.core).parent_view(&zone).await;
            }
            view.unwrap_or_else(|failure| ParentView::Unreachable(failure.to_string()))
        })
    }

    fn addresses<'a>(&'a self, host: &'a Name) -> BoxFuture<'a, Vec<IpAddr>> {
        Box::pin(async move {
            let (mut lookup, mut found) = (Lookup::new(&self.core), Vec::new());
            for qtype in lookup.settings.address_types() {
                if let Ok(entry) = lookup.resolve_nested(host, qtype, Mode::Checked).await {
                    let records = entry.records(Section::Answer, 0);
                    found.extend(records.filter_map(|record| record.address()));
                }
            }
            found
        })
    }

    fn may_ask(&self, address: IpAddr) -> bool {
        self.core.settings.load().endpoint(address).is_some()
    }
}

impl Lookup<'_> {
    async fn parent_view(&mut self, zone: &Name) -> Result<ParentView, Failure> {
        let Some(parent) = zone.parent() else {
            return Ok(delegated(&self.settings.hints, Vec::new()));
        };
        let route = self.find_route(&parent).await;
        let mut speaker = self.first_speaker(&parent, &route).await?;
        // Each referral leads further down, so this ends.
        loop {
            let (reply, reading) = self.hear(&speaker, zone, Type::NS).await?;
            let mut ds = Answer::new(Outcome::NoData, Vec::new(), Vec::new());
            match reading {
                Reading::Referral(cut) if cut != *zone => {
                    speaker = Speaker::Servers(self.follow(&reply, &cut, &speaker.delegation()));
                    continue;
                }
                Reading::Referral(_) => ds = ds_in_referral(&reply, zone, speaker.zone()),
                // The parent's server has the zone itself too.
                Reading::Answer(answer) if answer.starts_with(Type::NS) => {}
                Reading::Answer(denial) => {
                    self.confirm(denial, &speaker, (zone, Type::NS), &route)
                        .await?;
                    return Ok(ParentView::Denied);
                }
                Reading::NotAuthoritative | Reading::Lame(_) => return Err(no_view(zone)),
            }
            if signer(&ds).is_none() {
                let (_, Reading::Answer(answer)) = self.hear(&speaker, zone, Type::DS).await?
                else {
                    return Err(no_view(zone));
                };
                ds = answer;
            }
            let ds = self.confirm(ds, &speaker, (zone, Type::DS), &route).await?;
            let ds = ds.into_iter().filter(|record| record.rtype == Type::DS);
            let (servers, _) = Delegation::from_reply(&reply, zone, speaker.zone());
            return Ok(delegated(&servers, ds.map(|record| record.data).collect()));
        }
    }

    async fn first_speaker(&mut self, parent: &Name, route: &Route) -> Result<Speaker, Failure> {
        let cached = self.cached_delegation(parent, &route.apex);
        if let Some(recent) = cached.filter(|cut| self.now() < cut.learnt + RECENT) {
            return Ok(Speaker::Servers(recent));
        }
        Ok(match &route.start {
            Start::Members(zone) => Speaker::Members(zone.clone()),
            Start::Root => Speaker::Servers(self.root().await),
            Start::Configured(cut) if cut.source == Source::Forward => {
                Speaker::Servers(Arc::new(self.servers_by_forwarder(parent).await?))
            }
            Start::Configured(cut) => Speaker::Servers(cut.clone()),
        })
    }

    /// A forwarder gives no referrals, but it can name the parent's servers.
    async fn servers_by_forwarder(&mut self, parent: &Name) -> Result<Delegation, Failure> {
        for zone in parent.ancestors() {
            let question = Question::new(&zone, Type::NS, Mode::Checked);
            let entry = self.step_nested(question).await?;
            if entry.outcome() == Outcome::Data {
                let mut servers = Delegation::fixed(zone, Source::Fixed, Vec::new());
                let records = entry.records(Section::Answer, 0).take(entry.set_size());
                let names = records.filter_map(|record| record.target());
                servers.hosts = names.map(Host::glueless).collect();
                return Ok(servers);
            }
        }
        Err(no_view(parent))
    }

    async fn hear(
        &mut self,
        speaker: &Speaker,
        name: &Name,
        qtype: Type,
    ) -> Result<(Message, Reading), Failure> {
        match speaker {
            Speaker::Servers(cut) => self.ask_raw(cut, name, qtype).await,
            // NS records and glue are never signed, so it takes the majority.
            Speaker::Members(zone) => {
                let asked = speaker.asked(name, qtype);
                let reply = self.member_reply(zone, asked, None).await??;
                let reading = classify(&reply, asked);
                Ok((reply, reading))
            }
        }
    }

    /// Validates what the parent said, where it is signed, and stores nothing of it.
    async fn confirm(
        &mut self,
        mut answer: Answer,
        speaker: &Speaker,
        (name, qtype): (&Name, Type),
        route: &Route,
    ) -> Result<Vec<Record>, Failure> {
        let asked = speaker.asked(name, qtype);
        // By the parent's anchor: the zone's own claim must play no part.
        if let Some(anchor) = self.anchor_for(&name.parent().unwrap_or_else(Name::root), route) {
            self.validate(&mut answer, asked, &anchor).await?;
        }
        Ok(answer.records)
    }
}

impl Speaker {
    fn zone(&self) -> &Name {
        match self {
            Self::Servers(cut) => &cut.zone,
            Self::Members(zone) => zone.name(),
        }
    }

    fn delegation(&self) -> Arc<Delegation> {
        match self {
            Self::Servers(cut) => cut.clone(),
            Self::Members(zone) => Arc::new(Delegation::fixed(
                zone.name().clone(),
                Source::Fixed,
                Vec::new(),
            )),
        }
    }

    fn asked<'a>(&'a self, name: &'a Name, qtype: Type) -> Asked<'a> {
        Asked {
            name,
            qtype,
            bailiwick: self.zone(),
            recursive: false,
        }
    }
}

fn delegated(servers: &Delegation, ds: Vec<Vec<u8>>) -> ParentView {
    let server = |host: &Host| Server::new(host.name.to_lowercase(), host.glue.clone());
    let servers = servers.hosts.iter().map(server).collect();
    ParentView::Delegated(directory::Delegation::new(servers, ds))
}

fn no_view(zone: &Name) -> Failure {
    Failure::unreachable(format_args!("the parent of {zone} gave no usable reply"))
}
