//! Decides which role answers a request.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use arc_swap::ArcSwap;
use directory::Directory;
use nameserver::Nameserver;
use resolver::Resolver;
use transport::{
    Acl, Action, Class, Cookie, Ede, Edns, Flags, Handler, Message, Name, Opcode, Query, Rcode,
    Request, Type, Writer,
};

use crate::config::Config;
use crate::logging::QUERIES;

/// What a reload may change on the way of every query.
#[derive(Default)]
pub(super) struct Policy {
    log_queries: AtomicBool,
    may_recurse: ArcSwap<Acl>,
}

impl Policy {
    pub(super) fn new(config: &Config) -> Self {
        let policy = Self::default();
        policy.follow(config);
        policy
    }

    pub(super) fn follow(&self, config: &Config) {
        self.log_queries
            .store(config.log.queries, Ordering::Relaxed);
        let allowed = config
            .resolver
            .as_ref()
            .map(|resolver| resolver.allow.clone());
        self.may_recurse
            .store(Arc::new(allowed.unwrap_or_default()));
    }
}

pub(super) enum Roles {
    Resolver(Recursor),
    Nameserver(Authority),
    Both(Authority, Recursor),
}

/// Our zones, and referrals from the verified table for other names.
#[derive(Clone)]
pub(super) struct Authority {
    pub(super) nameserver: Nameserver,
    pub(super) directory: Option<Directory>,
}

/// The resolver, which turns clients away while it does not know which zones are protected.
#[derive(Clone)]
pub(super) struct Recursor {
    pub(super) resolver: Resolver,
    pub(super) directory: Option<Directory>,
    pub(super) policy: Arc<Policy>,
}

pub(super) struct Front {
    pub(super) roles: Roles,
    pub(super) policy: Arc<Policy>,
}

impl Handler for Front {
    fn handle(&self, request: &Request<'_>, reply: &mut Vec<u8>) -> Action {
        let query = &request.query;
        if self.policy.log_queries.load(Ordering::Relaxed) {
            let (client, protocol) = (request.client.ip(), request.protocol);
            tracing::info!(target: QUERIES, %client, ?protocol, name = %query.name(), "type" = %query.qtype, "query");
        }
        match &self.roles {
            Roles::Resolver(resolver) => resolver.handle(request, reply),
            Roles::Both(authority, resolver) if self.recurses_for(request) => {
                authority.complete(resolver, request, reply)
            }
            Roles::Nameserver(authority) | Roles::Both(authority, _) => {
                authority.handle(request, reply)
            }
        }
    }

    fn cookie(&self, request: &Request<'_>) -> Cookie {
        match &self.roles {
            Roles::Resolver(recursor) => recursor.resolver.cookie(request),
            Roles::Nameserver(authority) | Roles::Both(authority, _) => {
                authority.nameserver.cookie(request)
            }
        }
    }
}

impl Front {
    fn recurses_for(&self, request: &Request<'_>) -> bool {
        let query = &request.query;
        query.flags.contains(Flags::RD)
            && query.opcode == Opcode::QUERY
            && query.class == Class::IN
            && !matches!(query.qtype, Type::AXFR | Type::IXFR)
            && query.tsig_at.is_none()
            && self.policy.may_recurse.load().allows(request.client.ip())
    }
}

impl Recursor {
    #[inline]
    fn handle(&self, request: &Request<'_>, reply: &mut Vec<u8>) -> Action {
        let recovering = self
            .directory
            .as_ref()
            .is_some_and(Directory::is_recovering);
        if !recovering || !self.policy.may_recurse.load().allows(request.client.ip()) {
            return self.resolver.handle(request, reply);
        }
        let mut writer = Writer::reply(reply, &request.query, request.reply_limit());
        writer.set_flags(Flags::RA);
        writer.set_rcode(Rcode::SERVFAIL);
        self.resolver.cookie(request).write(&mut writer);
        let text = "recovering protected zones after damage to the store";
        writer.extended_error(Ede::NOT_READY, text);
        writer.finish();
        Action::Send
    }
}

impl Authority {
    fn handle(&self, request: &Request<'_>, reply: &mut Vec<u8>) -> Action {
        if let Some(directory) = &self.directory
            && !self.nameserver.serves(request.query.lower_name())
            && directory.refer(request, reply)
        {
            return Action::Send;
        }
        self.nameserver.handle(request, reply)
    }

    /// Answers a stub, which can follow neither a referral nor an alias that leaves our zones.
    fn complete(&self, resolver: &Recursor, request: &Request<'_>, reply: &mut Vec<u8>) -> Action {
        let query = &request.query;
        // A DS record is the parent's, even at the apex of a zone of ours.
        let holder = transport::suffixes(query.lower_name()).nth((query.qtype == Type::DS).into());
        if !self.nameserver.serves(holder.unwrap_or(query.lower_name())) {
            return resolver.handle(request, reply);
        }
        let action = self.nameserver.handle(request, reply);
        let (Action::Send, Ok(mut ours)) = (&action, Message::decode(reply)) else {
            return action;
        };
        reply[3] |= Flags::RA.0 as u8;
        let denies = ours
            .authority
            .iter()
            .any(|record| record.rtype == Type::SOA);
        let answers = |rtype| rtype == query.qtype || query.qtype == Type::ANY;
        let whole = denies || ours.answer.iter().any(|record| answers(record.rtype));
        if whole || ours.rcode != Rcode::NOERROR || ours.flags.contains(Flags::TC) {
            return action;
        }
        let last_alias = ours
            .answer
            .iter()
            .rfind(|record| record.rtype == Type::CNAME);
        let Some(target) = last_alias.and_then(transport::Record::target) else {
            return resolver.handle(request, reply);
        };
        let (rest, limit) = (resolve(resolver, request, target), request.reply_limit());
        Action::Later(Box::pin(async move {
            let rest = rest.await?;
            ours.flags |= Flags::RA | rest.flags & Flags::TC;
            ours.answer.extend(rest.answer);
            (ours.rcode, ours.authority, ours.additional) =
                (rest.rcode, rest.authority, Vec::new());
            let mut bytes = Vec::new();
            ours.encode_into(&mut bytes, limit);
            Some(bytes)
        }))
    }
}

/// Puts the client's question to the resolver, for another name.
fn resolve(
    resolver: &Recursor,
    request: &Request<'_>,
    name: Name,
) -> impl Future<Output = Option<Message>> + use<> {
    let mut question = Message::query(name, request.query.qtype);
    question.flags = request.query.flags;
    question.edns = Some(Edns::new(request.query.dnssec_ok()));
    let (bytes, mut reply) = (question.encode(), Vec::new());
    let action = Query::parse(&bytes).map(|query| {
        resolver.handle(
            &Request::new(query, request.client, request.protocol),
            &mut reply,
        )
    });
    async move {
        let bytes = match action.ok()? {
            Action::Send => reply,
            Action::Later(reply) => reply.await?,
            _ => return None,
        };
        Message::decode(&bytes).ok()
    }
}
