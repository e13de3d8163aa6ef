//! The way of a request: TSIG, cookie, dispatch by its kind, rate limit.

use transport::{
    Action, Class, Cookie, Ede, Edns, EdnsOption, Flags, Handler, Opcode, Protocol, Rate, Rcode,
    Request, Section, Tsig, Type, Writer,
};

use crate::answer::{Kind, answer};
use crate::server::Running;
use crate::slot::Slot;
use crate::stats::Counter;
use crate::transfer::{Context, Offer, Outgoing, Version, unix_time};
use crate::{Nameserver, Role};

/// Why a request gets an error: the response code, and an Extended DNS Error that says more.
pub(crate) struct Refusal(pub(crate) Rcode, pub(crate) Ede, pub(crate) &'static str);

const NOT_OURS: Refusal = Refusal(Rcode::REFUSED, Ede::NOT_AUTHORITATIVE, "");
const NO_SUCH_ZONE: Refusal = Refusal(Rcode::NOTAUTH, Ede::NOT_AUTHORITATIVE, "");
const UNSUPPORTED: Refusal = Refusal(Rcode::NOTIMP, Ede::NOT_SUPPORTED, "");
const NO_DATA: Refusal = Refusal(
    Rcode::SERVFAIL,
    Ede::NOT_READY,
    "the zone is not loaded, or has expired",
);

impl Handler for Nameserver {
    fn handle(&self, request: &Request<'_>, reply: &mut Vec<u8>) -> Action {
        let (running, context) = (self.0.running.load(), &*self.0.context);
        let mut tsig = None;
        if request.query.tsig_at.is_some() {
            let settings = context.settings.load();
            match Tsig::verify_request(&request.query, &settings.keys, unix_time(), reply) {
                Ok(verified) => tsig = verified.map(Box::new),
                Err(cause) => {
                    // RFC 8945, 5.2.
                    if context.bad_tsig.allows() {
                        tracing::warn!(client = %request.client, "bad TSIG: {cause}");
                    } else {
                        tracing::debug!(client = %request.client, "bad TSIG: {cause}");
                    }
                    return limit_tsig_refusal(&running, context, request, reply);
                }
            }
        }
        let overhead = tsig.as_ref().map_or(0, |tsig| tsig.overhead());
        let limit = request.reply_limit().saturating_sub(overhead);
        let mut exchange = Exchange {
            running: &running,
            context,
            request,
            writer: Writer::reply(reply, &request.query, limit),
            tsig,
            address_proven: request.protocol != Protocol::Udp,
            slipped: false,
        };
        let action = exchange
            .dispatch()
            .unwrap_or_else(|refusal| exchange.refuse(refusal));
        exchange.writer.finish();
        if let Some(tsig) = &mut exchange.tsig {
            tsig.sign(reply, unix_time());
        }
        action
    }

    fn cookie(&self, request: &Request<'_>) -> Cookie {
        self.0.running.load().cookies.check(request)
    }
}

/// `reply` repeats the request's names without compression, so it may be the larger of the two.
#[cold]
fn limit_tsig_refusal(
    running: &Running,
    context: &Context,
    request: &Request<'_>,
    reply: &mut Vec<u8>,
) -> Action {
    let (mut short, limit) = (Vec::new(), request.reply_limit());
    let mut exchange = Exchange {
        running,
        context,
        request,
        writer: Writer::reply(&mut short, &request.query, limit),
        tsig: None,
        address_proven: request.protocol != Protocol::Udp,
        slipped: false,
    };
    let action = exchange.send(Counter::Refused, Type(0), &[0]);
    if exchange.slipped || reply.len() > limit {
        exchange.writer.set_rcode(Rcode::NOTAUTH);
        exchange.writer.truncate();
        exchange.writer.finish();
        *reply = short;
    }
    action
}

struct Exchange<'a, 'w> {
    running: &'a Running,
    context: &'a Context,
    request: &'a Request<'a>,
    writer: Writer<'w>,
    tsig: Option<Box<Tsig>>,
    /// The client is where it says, so it cannot aim our replies at someone else.
    address_proven: bool,
    /// The rate limit has truncated the reply.
    slipped: bool,
}

impl Exchange<'_, '_> {
    #[inline]
    fn dispatch(&mut self) -> Result<Action, Refusal> {
        let query = &self.request.query;
        let cookie = self.running.cookies.check(self.request);
        if matches!(cookie, Cookie::Malformed) {
            return Err(Refusal(
                Rcode::FORMERR,
                Ede::OTHER,
                "the cookie is malformed",
            ));
        }
        self.address_proven |= cookie.is_valid();
        cookie.write(&mut self.writer);
        if let Some(nsid) = &self.running.nsid
            && query.option(EdnsOption::NSID).is_some()
        {
            self.writer.option(EdnsOption::NSID, nsid.as_bytes());
        }
        match (query.opcode, query.class, query.qtype) {
            (Opcode::QUERY, Class::IN, Type::AXFR | Type::IXFR) => self.transfer(cookie),
            (Opcode::QUERY, Class::IN | Class::ANY, qtype)
                if qtype == Type::ANY || !qtype.is_meta() =>
            {
                self.query()
            }
            // RFC 9824, 3.5.
            (Opcode::QUERY, Class::IN, Type::NXNAME) => {
                Err(Refusal(Rcode::FORMERR, Ede::NOT_SUPPORTED, ""))
            }
            (Opcode::QUERY, Class::IN, _) => Err(UNSUPPORTED),
            (Opcode::QUERY, Class::CH, Type::TXT) => self.identify(),
            (Opcode::QUERY, ..) => Err(NOT_OURS),
            (Opcode::NOTIFY, Class::IN, Type::SOA) => self.notified(),
            _ => Err(UNSUPPORTED),
        }
    }

    #[inline]
    fn query(&mut self) -> Result<Action, Refusal> {
        let (query, catalog) = (&self.request.query, &self.running.catalog);
        let zone_of = |name: &[u8]| {
            // A DS set lives on the parent's side of the cut.
            let parent = (query.qtype == Type::DS).then(|| catalog.delegating(name));
            parent.flatten().or_else(|| catalog.enclosing(name))
        };
        let slot = zone_of(query.lower_name()).ok_or(NOT_OURS)?;
        let version = slot.version.load();
        let version = version.as_ref().ok_or(NO_DATA)?;
        if query.qtype == Type::SOA
            && let Some(seconds) = self.expire_option(slot, version)
        {
            self.writer
                .option(EdnsOption::EXPIRE, &seconds.to_be_bytes());
        }
        let is_ours = |name: &[u8]| zone_of(name).is_some_and(|other| std::ptr::eq(other, slot));
        let outcome = answer(&version.zone, query, &mut self.writer, is_ours);
        if outcome.truncated {
            self.context.counters.raise(Counter::Truncated);
            // RFC 8945, 5.3.
            if self.tsig.is_some() {
                self.writer.set_rcode(Rcode::NOERROR);
            }
        }
        let (counter, qtype) = match outcome.kind {
            Kind::Data => (Counter::Answer, query.qtype),
            Kind::Alias => (Counter::Answer, Type::CNAME),
            Kind::NoData => (Counter::NoData, Type(0)),
            Kind::NoName => (Counter::NoName, Type(0)),
            Kind::Referral => (Counter::Referral, Type(0)),
        };
        Ok(self.send(counter, qtype, outcome.subject))
    }

    /// RFC 4892.
    fn identify(&mut self) -> Result<Action, Refusal> {
        let name = self.request.query.lower_name();
        let asked = matches!(name, b"\x02id\x06server\0" | b"\x08hostname\x04bind\0");
        let nsid = self
            .running
            .nsid
            .as_ref()
            .filter(|_| asked)
            .ok_or(NOT_OURS)?;
        let text = [&[nsid.len() as u8], nsid.as_bytes()].concat();
        self.writer.set_flags(Flags::AA);
        if self
            .writer
            .fields(Section::Answer, name, Type::TXT, Class::CH, 0, &text)
            .is_err()
        {
            self.writer.truncate();
        }
        Ok(self.send(Counter::Answer, Type::TXT, name))
    }

    /// RFC 1996. It only makes us ask the primaries, so their addresses need no signature.
    fn notified(&mut self) -> Result<Action, Refusal> {
        let entry = self.running.catalog.get(self.request.query.lower_name());
        let slot = &entry
            .filter(|entry| entry.slot.role == Role::Secondary)
            .ok_or(NO_SUCH_ZONE)?
            .slot;
        let (client, key) = (
            self.request.client.ip(),
            self.tsig.as_ref().map(|tsig| tsig.key_name()),
        );
        let config = slot.config.load();
        let from_primary = config.primaries.iter().any(|primary| {
            primary.address.ip() == client || key.is_some() && primary.key.as_ref() == key
        });
        if !from_primary
            && !config
                .allow_notify
                .iter()
                .any(|grant| grant.allows(client, key))
        {
            let cause = "not a primary, and not in allow_notify";
            // RFC 1996, 3.10.
            if self.context.bad_notify.allows() {
                tracing::warn!(zone = %slot.name, %client, "NOTIFY refused: {cause}");
            }
            return Err(Refusal(Rcode::REFUSED, Ede::PROHIBITED, cause));
        }
        slot.refresh.notify_one();
        self.writer.set_flags(Flags::AA);
        Ok(self.send(Counter::Notified, Type::SOA, slot.name.as_wire()))
    }

    fn transfer(&mut self, cookie: Cookie) -> Result<Action, Refusal> {
        let query = &self.request.query;
        let slot = &self
            .running
            .catalog
            .get(query.lower_name())
            .ok_or(NO_SUCH_ZONE)?
            .slot;
        let (client, key) = (
            self.request.client.ip(),
            self.tsig.as_ref().map(|tsig| tsig.key_name()),
        );
        if !slot
            .config
            .load()
            .allow_transfer
            .iter()
            .any(|grant| grant.allows(client, key))
        {
            tracing::debug!(zone = %slot.name, %client, "transfer refused");
            return Err(Refusal(
                Rcode::REFUSED,
                Ede::PROHIBITED,
                "not in allow_transfer",
            ));
        }
        let version = slot.version.load_full().ok_or(NO_DATA)?;
        let expire = self.expire_option(slot, &version);
        let offer = Offer::choose(self.request, &version)?;
        if offer == Offer::SoaOnly {
            if let Some(seconds) = expire {
                self.writer
                    .option(EdnsOption::EXPIRE, &seconds.to_be_bytes());
            }
            self.writer.set_flags(Flags::AA);
            if self
                .writer
                .record(Section::Answer, &version.zone.soa_record())
                .is_err()
            {
                self.writer.truncate();
            }
            return Ok(self.send(Counter::Answer, Type::IXFR, slot.name.as_wire()));
        }
        let permit = self.context.outgoing.admit(client);
        let permit = permit.ok_or(Refusal(
            Rcode::SERVFAIL,
            Ede::OTHER,
            "too many transfers at once",
        ))?;
        let (serial, incremental) = (version.zone.soa().serial, offer != Offer::Whole);
        tracing::info!(zone = %slot.name, %client, serial, incremental, "sending a transfer");
        self.context.counters.raise(Counter::TransferOut);
        let mut edns = Edns::new(query.dnssec_ok());
        if let Cookie::Unproven(value) | Cookie::Valid(value) = cookie {
            edns.push_option(EdnsOption::COOKIE, &value);
        }
        if let Some(seconds) = expire {
            edns.push_option(EdnsOption::EXPIRE, &seconds.to_be_bytes());
        }
        let edns = query.edns.and(Some(edns));
        let messages = Outgoing::new(query, version, offer, self.tsig.take(), edns, permit);
        Ok(Action::Stream(Box::new(messages)))
    }

    /// For how long a secondary may serve the zone, if it asks (RFC 7314).
    fn expire_option(&self, slot: &Slot, version: &Version) -> Option<u32> {
        self.request.query.option(EdnsOption::EXPIRE)?;
        let left = slot.time_left().map(|left| left.as_secs() as u32);
        Some(left.unwrap_or(version.zone.soa().expire))
    }

    #[cold]
    fn refuse(&mut self, Refusal(rcode, code, text): Refusal) -> Action {
        self.writer.set_rcode(rcode);
        self.writer.extended_error(code, text);
        let counter = if rcode == Rcode::SERVFAIL {
            Counter::Failed
        } else {
            Counter::Refused
        };
        self.send(counter, Type(0), &[0])
    }

    /// Counts the reply, and limits the rate of those that are alike in all three arguments.
    #[inline]
    fn send(&mut self, counter: Counter, qtype: Type, subject: &[u8]) -> Action {
        let counters = &self.context.counters;
        counters.raise(counter);
        if self.address_proven {
            return Action::Send;
        }
        let kind = (counter as u32) << 16 | u32::from(qtype.0);
        match self
            .running
            .limiter
            .check(self.request.client.ip(), kind, subject)
        {
            Rate::Pass => Action::Send,
            Rate::Slip => {
                counters.raise(Counter::Slipped);
                self.slipped = true;
                self.writer.truncate();
                Action::Send
            }
            Rate::Drop => {
                counters.raise(Counter::Dropped);
                Action::Drop
            }
        }
    }
}
