//! DNS cookies (RFC 7873), with the server cookie of RFC 9018.

use std::hash::Hasher;
use std::net::IpAddr;
use std::time::{SystemTime, UNIX_EPOCH};

use aws_lc_rs::constant_time::verify_slices_are_equal;
use siphasher::sip::SipHasher24;

use crate::{EdnsOption, Request, Writer};

const CLIENT_PART: usize = 8;
/// The longest option: a client part and 32 bytes from the server.
const LONGEST: usize = 40;
/// How far into the past and the future a cookie's time may lie, in seconds (RFC 9018, 4.3).
const MAX_AGE: i32 = 3600;
const MAX_SKEW: i32 = 300;
/// The age at which a client is given a new cookie.
const RENEW_AFTER: i32 = 1800;

/// What a request's cookie proves, with the option to send back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Cookie {
    /// The request has none.
    Absent,
    /// Its length is impossible. The answer is FORMERR.
    Malformed,
    /// Its server part is missing, stale or not ours.
    Unproven([u8; 24]),
    /// The client has heard from us at this address, so the address is not forged.
    Valid([u8; 24]),
}

impl Cookie {
    /// Whether the client's address is proven.
    #[inline]
    pub fn is_valid(&self) -> bool {
        matches!(self, Self::Valid(_))
    }

    /// Adds the option to a reply, if one is due.
    #[inline]
    pub fn write(&self, writer: &mut Writer<'_>) {
        if let Self::Unproven(value) | Self::Valid(value) = self {
            writer.option(EdnsOption::COOKIE, value);
        }
    }
}

/// Makes and checks a server's cookies.
#[derive(Clone)]
pub struct ServerCookies {
    secret: [u8; 16],
}

impl ServerCookies {
    /// With a secret of its own.
    pub fn random() -> Self {
        Self::with_secret(rand::random())
    }

    /// With a secret that the servers behind one anycast address share.
    pub fn with_secret(secret: [u8; 16]) -> Self {
        Self { secret }
    }

    /// Judges the cookie of a request.
    #[inline]
    pub fn check(&self, request: &Request<'_>) -> Cookie {
        let Some(option) = request.query.option(EdnsOption::COOKIE) else {
            return Cookie::Absent;
        };
        let now = SystemTime::now().duration_since(UNIX_EPOCH);
        let now = now.unwrap_or_default().as_secs() as u32;
        self.check_at(option, request.client.ip(), now)
    }

    fn check_at(&self, option: &[u8], client: IpAddr, now: u32) -> Cookie {
        if !matches!(option.len(), CLIENT_PART | 16..=LONGEST) {
            return Cookie::Malformed;
        }
        let fresh = || {
            let mut value = [0; 24];
            value[..CLIENT_PART].copy_from_slice(&option[..CLIENT_PART]);
            value[8] = 1;
            value[12..16].copy_from_slice(&now.to_be_bytes());
            let hash = self.hash(&value, client);
            value[16..].copy_from_slice(&hash);
            value
        };
        let Ok(value) = <[u8; 24]>::try_from(option) else {
            return Cookie::Unproven(fresh());
        };
        let made = u32::from_be_bytes([value[12], value[13], value[14], value[15]]);
        let age = now.wrapping_sub(made) as i32;
        let ours = verify_slices_are_equal(&value[16..], &self.hash(&value, client)).is_ok();
        if !ours || value[8] != 1 || !(-MAX_SKEW..=MAX_AGE).contains(&age) {
            return Cookie::Unproven(fresh());
        }
        Cookie::Valid(if age > RENEW_AFTER { fresh() } else { value })
    }

    fn hash(&self, value: &[u8; 24], client: IpAddr) -> [u8; 8] {
        let mut hasher = SipHasher24::new_with_key(&self.secret);
        hasher.write(&value[..16]);
        match client {
            IpAddr::V4(address) => hasher.write(&address.octets()),
            IpAddr::V6(address) => hasher.write(&address.octets()),
        }
        hasher.finish().to_le_bytes()
    }
}

/// What the cookie in a reply says of its sender.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CookieEcho {
    /// It saw our query.
    Matched,
    /// There is none, and this server has never sent one.
    Unsupported,
    /// There is none, though this server has sent them. Ask again over TCP.
    Missing,
    /// It is not ours. Discard the reply.
    Forged,
}

/// A client's cookie for one server, with the part that the server last gave.
#[derive(Clone, Copy, Debug)]
pub struct ClientCookie {
    value: [u8; LONGEST],
    length: u8,
}

impl ClientCookie {
    /// A cookie for a server not asked before (RFC 9018, 3).
    pub fn random() -> Self {
        let mut value = [0; LONGEST];
        rand::fill(&mut value[..CLIENT_PART]);
        Self {
            value,
            length: CLIENT_PART as u8,
        }
    }

    /// The value of the option to send.
    pub fn option(&self) -> &[u8] {
        &self.value[..self.length.into()]
    }

    /// Judges the option of a reply, and keeps its server part if it is genuine. A server that
    /// has no cookies is given a new one each time.
    pub fn learn(&mut self, option: Option<&[u8]>) -> CookieEcho {
        let has_server_part = self.option().len() > CLIENT_PART;
        let ours = &self.value[..CLIENT_PART];
        // Some servers copy back every option that they do not know, and the copy may be of a
        // cookie that has been replaced since.
        let is_copy = |option: &&[u8]| match has_server_part {
            true => *option == ours,
            false => option.len() == CLIENT_PART,
        };
        match option.filter(|option| !is_copy(option)) {
            None if has_server_part => CookieEcho::Missing,
            None => {
                // RFC 9018, 8.1: it would serve only to track us.
                *self = Self::random();
                CookieEcho::Unsupported
            }
            Some(option) if (16..=LONGEST).contains(&option.len()) && option.starts_with(ours) => {
                self.value[..option.len()].copy_from_slice(option);
                self.length = option.len() as u8;
                CookieEcho::Matched
            }
            Some(_) => CookieEcho::Forged,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const CLIENT: IpAddr = IpAddr::V4(std::net::Ipv4Addr::new(198, 51, 100, 100));
    const NOW: u32 = 1_559_731_985;

    fn hex<const N: usize>(text: &str) -> [u8; N] {
        let bytes = data_encoding::HEXLOWER.decode(text.as_bytes()).unwrap();
        bytes.try_into().unwrap()
    }

    fn server() -> ServerCookies {
        ServerCookies::with_secret(hex("e5e973e5a6b2a43f48e7dc849e37bfcf"))
    }

    fn first_cookie() -> [u8; 24] {
        hex("2464c4abcf10c957010000005cf79f111f8130c3eee29480")
    }

    #[test]
    fn cookies_are_made_and_renewed_as_in_appendix_a_of_rfc_9018() {
        let made = server().check_at(&first_cookie()[..8], CLIENT, NOW);
        assert_eq!(made, Cookie::Unproven(first_cookie()));
        let renewed = hex("2464c4abcf10c957010000005cf7a871d4a564a1442aca77");
        let later = server().check_at(&first_cookie(), CLIENT, NOW + 2400);
        assert_eq!(later, Cookie::Valid(renewed));
    }

    #[test]
    fn a_cookie_holds_for_one_address_and_one_hour() {
        let valid = |client, now| server().check_at(&first_cookie(), client, now).is_valid();
        assert!(valid(CLIENT, NOW + 3600) && valid(CLIENT, NOW - 300));
        assert!(!valid(CLIENT, NOW + 3601) && !valid(CLIENT, NOW - 301));
        assert!(!valid([198, 51, 100, 101].into(), NOW));
    }

    #[test]
    fn impossible_lengths_are_malformed() {
        for length in 0..50 {
            let malformed = server().check_at(&vec![1; length], CLIENT, NOW) == Cookie::Malformed;
            assert_eq!(malformed, length != 8 && !(16..=40).contains(&length));
        }
    }

    #[test]
    fn a_server_without_cookies_is_not_shown_the_same_one_again() {
        let mut client = ClientCookie::random();
        let first = client;
        // The last is a late copy of a cookie that has been replaced since.
        for reply in [None, Some(first.option())] {
            let before = client;
            assert_eq!(client.learn(reply), CookieEcho::Unsupported);
            assert_ne!(client.option(), before.option());
        }
    }

    #[test]
    fn a_client_expects_cookies_once_it_has_had_one() {
        let mut client = ClientCookie::random();
        assert_eq!(client.learn(None), CookieEcho::Unsupported);
        assert_eq!(client.learn(Some(&first_cookie())), CookieEcho::Forged);
        let Cookie::Unproven(reply) = server().check_at(client.option(), CLIENT, NOW) else {
            panic!("a first cookie proves nothing");
        };
        assert_eq!(client.learn(Some(&reply)), CookieEcho::Matched);
        assert!(server().check_at(client.option(), CLIENT, NOW).is_valid());
        assert_eq!(client.learn(None), CookieEcho::Missing);
    }
}
