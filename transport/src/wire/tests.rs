//! Properties of the wire core, with hickory-proto as a second opinion.

use hickory_proto::op;
use hickory_proto::serialize::binary::BinEncodable;
use proptest::prelude::*;

use super::patch::{REPLY_BLOCK, pad};
use super::*;
use crate::testing::{query, seeded};

/// Names from few labels, so that they share endings, with the odd long or binary one.
fn name() -> impl Strategy<Value = Name> {
    let label = prop_oneof![
        8 => prop::sample::select(vec![&b"a"[..], b"A", b"www", b"Example", b"*"]).prop_map(Vec::from),
        1 => prop::collection::vec(any::<u8>(), 1..=63),
    ];
    prop::collection::vec(label, 0..6).prop_map(|labels| {
        let grow = |name: Name, label: &Vec<u8>| name.child(label).unwrap_or(name);
        labels.iter().fold(Name::root(), grow)
    })
}

fn record() -> impl Strategy<Value = Record> {
    let with_names = |rtype, before: usize, names: usize, after: usize| {
        prop::collection::vec(name(), names).prop_map(move |names| {
            let wire = names
                .iter()
                .flat_map(|name| name.as_wire().to_vec())
                .collect();
            (rtype, [vec![1; before], wire, vec![2; after]].concat())
        })
    };
    let data = prop_oneof![
        any::<[u8; 4]>().prop_map(|address| (Type::A, address.to_vec())),
        prop::collection::vec(any::<u8>(), 1..900).prop_map(|data| (Type(65_280), data)),
        with_names(Type::NS, 0, 1, 0),
        with_names(Type::MX, 2, 1, 0),
        with_names(Type::SOA, 0, 2, 20),
        with_names(Type::SRV, 6, 1, 0),
    ];
    (name(), data, 0..=i32::MAX as u32)
        .prop_map(|(name, (rtype, data), ttl)| Record::new(name, rtype, ttl, data))
}

prop_compose! {
    fn edns()(udp_payload in 512u16.., version: u8, dnssec_ok: bool, value: Option<[u8; 8]>) -> Edns {
        let mut edns = Edns { udp_payload, version, ..Edns::new(dnssec_ok) };
        value.inspect(|value| edns.push_option(EdnsOption::COOKIE, value));
        edns
    }
}

prop_compose! {
    fn message(most: usize)(
        id: u16,
        flags: u16,
        (name, qtype) in (name(), any::<u16>()),
        [answer, authority, additional] in prop::array::uniform3(prop::collection::vec(record(), 0..=most)),
        edns in prop::option::of(edns()),
    ) -> Message {
        let flags = Flags(flags & 0x05b0);
        Message { id, flags, answer, authority, additional, edns, ..Message::query(name, Type(qtype)) }
    }
}

prop_compose! {
    /// A good query with a few bytes changed, and perhaps its end cut off.
    fn damaged()(
        message in message(1),
        changes in prop::collection::vec((any::<prop::sample::Index>(), prop_oneof![0u8..3, Just(41), Just(0xc0), Just(250), any::<u8>()]), 0..4),
        cut in prop::option::weighted(0.2, any::<prop::sample::Index>()),
    ) -> Vec<u8> {
        let mut bytes = message.encode();
        for (at, byte) in changes {
            *at.get_mut(&mut bytes) = byte;
        }
        bytes.truncate(cut.map_or(usize::MAX, |cut| cut.index(bytes.len())));
        bytes
    }
}

/// Compression may change the letter case of a name, so data is compared without it.
fn folded(mut message: Message) -> Message {
    for section in [
        &mut message.answer,
        &mut message.authority,
        &mut message.additional,
    ] {
        section
            .iter_mut()
            .for_each(|record| record.data = record.canonical_data());
    }
    message
}

proptest! {
    #![proptest_config(seeded(400))]

    #[test]
    fn a_message_decodes_to_what_was_encoded(message in message(20)) {
        let decoded = Message::decode(&message.encode()).unwrap();
        prop_assert_eq!(folded(decoded), folded(message));
    }

    #[test]
    fn hickory_reads_what_we_write_and_we_read_what_it_writes(message in message(6)) {
        let theirs = op::Message::from_vec(&message.encode()).unwrap();
        let returned = Message::decode(&theirs.to_vec().unwrap()).unwrap();
        prop_assert_eq!(folded(returned), folded(message));
    }

    #[test]
    fn a_message_keeps_to_its_limit_or_is_truncated(message in message(3), limit in 512usize..1500) {
        let mut bytes = Vec::new();
        message.encode_into(&mut bytes, limit);
        let decoded = Message::decode(&bytes).unwrap();
        prop_assert!(bytes.len() <= limit);
        prop_assert_eq!(decoded.flags.contains(Flags::TC), message.encode().len() > limit);
        prop_assert_eq!((decoded.question, decoded.edns), (message.question, message.edns));
    }

    #[test]
    fn padding_adds_one_option_and_changes_nothing_else(message in message(3)) {
        let mut bytes = message.encode();
        pad(&mut bytes, REPLY_BLOCK);
        let once = bytes.clone();
        pad(&mut bytes, REPLY_BLOCK);
        prop_assert_eq!(&bytes, &once);
        let mut decoded = Message::decode(&bytes).unwrap();
        if let (Some(padded), Some(plain)) = (&mut decoded.edns, &message.edns) {
            prop_assert_eq!(bytes.len() % REPLY_BLOCK, 0);
            padded.options.truncate(plain.options.len());
        }
        prop_assert_eq!(folded(decoded), folded(message));
    }

    #[test]
    fn a_name_reads_back_from_its_text_and_sorts_as_in_hickory(a in name(), b in name()) {
        let reread: Name = a.to_string().parse().unwrap();
        prop_assert_eq!(reread.as_wire(), a.as_wire());
        let theirs = |name: &Name| hickory_proto::rr::Name::from_labels(name.labels()).unwrap();
        prop_assert_eq!(a.cmp(&b), theirs(&a).cmp(&theirs(&b)));
        prop_assert_eq!(a.is_within(&b), theirs(&b).zone_of(&theirs(&a)));
    }
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn the_fast_parser_agrees_with_the_full_decoder(bytes in damaged()) {
        let fast = Query::parse(&bytes);
        let Ok(full) = Message::decode(&bytes) else {
            // The fast parser does not look inside records that it steps over.
            prop_assert!(fast.is_err() || bytes[6..12] != [0; 6]);
            return Ok(());
        };
        let is_query = !full.flags.contains(Flags::QR) && full.question.is_some();
        prop_assert_eq!(fast.is_ok(), is_query);
        let (Ok(fast), Some(question)) = (fast, full.question) else { return Ok(()) };
        prop_assert_eq!(
            (fast.id, fast.flags, fast.opcode, fast.qtype, fast.class, fast.tsig_at),
            (full.id, full.flags, full.opcode, question.qtype, question.class, full.tsig_at)
        );
        prop_assert_eq!(fast.name_wire(), question.name.as_wire());
        prop_assert_eq!(fast.lower_name(), question.name.as_wire().to_ascii_lowercase());
        prop_assert_eq!(
            fast.edns.map(|it| (it.udp_payload, it.version, it.dnssec_ok, fast.option(EdnsOption::COOKIE))),
            full.edns.as_ref().map(|it| (it.udp_payload, it.version, it.dnssec_ok, it.option(EdnsOption::COOKIE)))
        );
    }

    #[test]
    fn what_is_salvaged_agrees_with_the_full_decoder_and_is_no_longer(bytes in damaged()) {
        let salvaged = super::salvage::salvage(&bytes);
        prop_assert!(salvaged.as_ref().is_none_or(|part| part.encode().len() <= bytes.len()));
        if let Ok(full) = Message::decode(&bytes) {
            prop_assert_eq!(
                salvaged.map(|part| (part.id, part.question, part.edns)),
                full.edns.is_some().then_some((full.id, full.question, full.edns))
            );
        }
    }

    #[test]
    fn the_fast_parser_agrees_with_hickory(bytes in damaged()) {
        if let (Ok(fast), Ok(theirs)) = (Query::parse(&bytes), op::Message::from_vec(&bytes)) {
            let question = theirs.queries[0].to_bytes().unwrap();
            prop_assert_eq!(&question[..question.len() - 4], fast.name_wire());
            prop_assert_eq!(u16::from(theirs.queries[0].query_type()), fast.qtype.0);
            prop_assert_eq!(theirs.edns.map(|edns| edns.flags().dnssec_ok), fast.edns.map(|edns| edns.dnssec_ok));
        }
    }
}

#[test]
fn pointers_that_loop_or_lead_forwards_or_into_the_header_are_refused() {
    let mut prefix = query("a")[..19].to_vec();
    prefix[6..12].copy_from_slice(&[0, 1, 0, 0, 0, 0]);
    for owner in [
        &[0xc0, 19][..],
        &[1, b'x', 0xc0, 19],
        &[0xc0, 21],
        &[0xc0, 4],
    ] {
        let bytes = [&prefix, owner, &[0; 10]].concat();
        assert_eq!(Message::decode(&bytes), Err(WireError::BadPointer));
    }
}

#[test]
fn data_with_names_must_fit_its_layout_exactly() {
    let decodes = |record: &Record| {
        let answer = vec![record.clone()];
        let message = Message {
            answer,
            ..Message::default()
        };
        Message::decode(&message.encode()).is_ok()
    };
    for (text, open_ended) in [
        ("CNAME a.", false),
        ("NS a.", false),
        ("DNAME a.", false),
        ("PTR a.", false),
        ("MX 1 a.", false),
        ("RP a. b.", false),
        ("SRV 1 2 3 a.", false),
        ("SOA a. b. 1 2 3 4 5", false),
        ("NAPTR 1 2 u sip x a.", false),
        (
            "RRSIG A 15 1 1 20300101000000 20200101000000 1 a. AAAA",
            true,
        ),
    ] {
        let good: Record = format!("x. 1 {text}").parse().unwrap();
        let resized = |length, class| {
            let mut record = Record {
                class,
                ..good.clone()
            };
            record.data.resize(length, b'A');
            decodes(&record)
        };
        let length = good.data.len();
        assert!(resized(length, Class::IN), "{text}");
        for other in [length - 1, length + 1] {
            assert_eq!(resized(other, Class::IN), open_ended, "{text}");
        }
        assert!(!resized(0, Class::IN) && resized(0, Class::ANY), "{text}");
    }
}

#[test]
fn an_extended_error_is_shortened_to_fit_and_read_without_its_terminator() {
    let written = |text: &str, limit| {
        let (query, mut reply) = (query("a"), Vec::new());
        let mut writer = Writer::reply(&mut reply, &Query::parse(&query).unwrap(), limit);
        writer.extended_error(Ede::DNSSEC_BOGUS, text);
        writer.finish();
        assert!(reply.len() <= limit);
        let edns = Message::decode(&reply).unwrap().edns.unwrap();
        edns.errors().next().map(|error| error.text.into_owned())
    };
    let bare = query("a").len() + 6;
    assert_eq!(written("abé", bare - 1), None);
    assert_eq!(written("abé", bare + 3).as_deref(), Some("ab"));
    assert_eq!(written("ab\0", 512).as_deref(), Some("ab"));
}
