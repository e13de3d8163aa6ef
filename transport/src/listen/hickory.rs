//! Gives hickory-server's requests to our handler, and our replies back in its types.

use std::sync::Arc;

use hickory_proto::op::{Header, HeaderCounts, Metadata};
use hickory_proto::rr::rdata::NULL;
use hickory_proto::rr::{self, RData};
use hickory_proto::serialize::binary::{BinDecodable, BinEncoder};
use hickory_server::net::runtime::Time;
use hickory_server::server::{Request, RequestHandler, ResponseHandler, ResponseInfo};
use hickory_server::zone_handler::{MessageResponse, MessageResponseBuilder};

use super::Shared;
use super::dispatch::Outcome;
use super::https::{Splice, Splices};
use crate::wire::patch::{REPLY_BLOCK, for_each_record};
use crate::{EdnsOption, MAX_MESSAGE, Message, Protocol, Rcode, Record, Type};

/// As over UDP. hickory-server keeps a query decoded, at many times its size, until it is answered.
const MAX_QUERY: usize = 1600;

pub(super) struct Adapter {
    pub(super) shared: Arc<Shared>,
    pub(super) splices: Arc<Splices>,
}

#[async_trait::async_trait]
impl RequestHandler for Adapter {
    async fn handle_request<R: ResponseHandler, T: Time>(
        &self,
        request: &Request,
        mut responder: R,
    ) -> ResponseInfo {
        // The connection may have ended since.
        let splice = self.splices.lock().get(&request.src()).cloned();
        let reply = match splice {
            Some(splice) => (self.answer(request, &splice).await)
                .unwrap_or_else(|rcode| self.refusal(request, &splice, rcode)),
            None => Reply::bare(request, Rcode::REFUSED),
        };
        let unsent = Header {
            metadata: reply.metadata,
            counts: HeaderCounts::default(),
        };
        let sent = responder.send_response(reply.response(request)).await;
        sent.unwrap_or(unsent.into())
    }
}

impl Adapter {
    fn refusal(&self, request: &Request, splice: &Splice, rcode: Rcode) -> Reply {
        let (dispatcher, query, mut bytes) = (&self.shared.dispatcher, request.as_slice(), vec![]);
        dispatcher
            .answer_with_opt(query, splice.client, Protocol::Https, &mut bytes, |_, _| {
                rcode
            })
            .and_then(|_| Reply::convert(&bytes, request))
            .unwrap_or_else(|| Reply::bare(request, rcode))
    }

    async fn answer(&self, request: &Request, splice: &Splice) -> Result<Reply, Rcode> {
        let (dispatcher, query) = (&self.shared.dispatcher, request.as_slice());
        splice.note_query(query.len());
        dispatcher.counters.received(Protocol::Https).add(1);
        if query.len() > MAX_QUERY {
            dispatcher.counters.malformed.add(1);
            return Err(Rcode::FORMERR);
        }
        let mut bytes = Vec::new();
        match dispatcher.dispatch(query, splice.client, Protocol::Https, &mut bytes) {
            Outcome::Send => {}
            // hickory-server has a task for each request, which outlives the connection.
            Outcome::Later(deferred) => {
                let Ok(_turn) = splice.look_ups.try_acquire() else {
                    dispatcher.counters.overloaded.add(1);
                    return Err(Rcode::SERVFAIL);
                };
                bytes = deferred.run().await.ok_or(Rcode::SERVFAIL)?
            }
            Outcome::Drop | Outcome::Stream(_) => return Err(Rcode::REFUSED),
        }
        let reply = Reply::convert(&bytes, request).ok_or(Rcode::SERVFAIL)?;
        // Names in record data are no longer compressed, so it may have grown a great deal.
        let length = reply.length(request).ok_or(Rcode::SERVFAIL)?;
        if !splice.note_reply(length) {
            return Err(Rcode::REFUSED);
        }
        Ok(reply)
    }
}

/// A reply whose records are all opaque, OPT too, so that none is refused or rewritten.
struct Reply {
    metadata: Metadata,
    sections: [Vec<rr::Record>; 3],
}

type Records<'a> = std::slice::Iter<'a, rr::Record>;

impl Reply {
    fn bare(request: &Request, rcode: Rcode) -> Self {
        let mut metadata = Metadata::response_from_request(&request.metadata);
        metadata.response_code = rcode.0.into();
        let sections = Default::default();
        Self { metadata, sections }
    }

    fn convert(bytes: &[u8], request: &Request) -> Option<Self> {
        let message = Message::decode(bytes).ok()?;
        let section = |records: Vec<Record>| records.into_iter().map(opaque).collect::<Option<_>>();
        let mut reply = Self {
            metadata: Header::from_bytes(bytes).ok()?.metadata,
            sections: [
                section(message.answer)?,
                section(message.authority)?,
                section(message.additional)?,
            ],
        };
        let Some(mut edns) = message.edns else {
            return Some(reply);
        };
        let mut opt = Record::new(crate::Name::root(), Type::OPT, 0, []);
        let found = for_each_record(bytes, |_, fields| {
            if fields.rtype == Type::OPT {
                (opt.class, opt.ttl) = (fields.class, fields.ttl);
            }
        });
        found.ok()?;
        // Names are compressed differently now, so the padding, which comes last, is cut anew.
        if let Some(padding) = edns.option(EdnsOption::PADDING) {
            edns.options
                .truncate(edns.options.len() - 4 - padding.len());
            let unpadded = reply.length(request)? + 11 + edns.options.len() + 4;
            let padded = unpadded.next_multiple_of(REPLY_BLOCK);
            if padded <= MAX_MESSAGE {
                edns.push_option(EdnsOption::PADDING, &vec![0; padded - unpadded]);
            }
        }
        opt.data = edns.options;
        reply.sections[2].push(opaque(opt)?);
        Some(reply)
    }

    fn response<'q, 'a>(
        &'a self,
        request: &'q Request,
    ) -> MessageResponse<'q, 'a, Records<'a>, Records<'a>, Records<'a>, Records<'a>> {
        let [answer, authority, additional] = &self.sections;
        let builder = MessageResponseBuilder::from_message_request(request);
        builder.build(self.metadata, answer, authority, [].iter(), additional)
    }

    fn length(&self, request: &Request) -> Option<usize> {
        let mut bytes = Vec::new();
        let response = self.response(request);
        response
            .destructive_emit(&mut BinEncoder::new(&mut bytes))
            .ok()?;
        Some(bytes.len())
    }
}

fn opaque(record: Record) -> Option<rr::Record> {
    let data = RData::Unknown {
        code: record.rtype.0.into(),
        rdata: match record.data.is_empty() {
            true => NULL::new(),
            false => NULL::with(record.data),
        },
    };
    let name = rr::Name::from_bytes(record.name.as_wire()).ok()?;
    let mut converted = rr::Record::from_rdata(name, record.ttl, data);
    converted.dns_class = record.class.0.into();
    Some(converted)
}
