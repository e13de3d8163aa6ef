//! What every request must pass, and what every reply carries.

use std::net::{Ipv4Addr, Ipv6Addr};
use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderValue, Method, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};

/// Only our own files run. Trusted Types with no policy turns any use of `innerHTML` into an error.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'; trusted-types 'none'";

const HEADERS: [(&str, &str); 5] = [
    ("content-security-policy", POLICY),
    ("x-content-type-options", "nosniff"),
    ("cross-origin-resource-policy", "same-origin"),
    ("referrer-policy", "no-referrer"),
    ("cache-control", "no-store"),
];

pub(super) async fn guard(
    State(hosts): State<Arc<[String]>>,
    request: Request,
    next: Next,
) -> Response {
    let mut named = request.headers().get_all(header::HOST).iter();
    let host = named.next().filter(|_| named.next().is_none());
    let host = host.and_then(|host| host.to_str().ok());
    let mut response = if !host.is_some_and(|host| is_ours(host, &hosts)) {
        let text = "unknown Host: use an address, or add the name to `hosts` under [admin]\n";
        (StatusCode::FORBIDDEN, text).into_response()
    } else if !matches!(*request.method(), Method::GET | Method::HEAD) {
        let text = "this port is read-only: make changes with the dsecdns command\n";
        let allow = [(header::ALLOW, "GET, HEAD")];
        (StatusCode::METHOD_NOT_ALLOWED, allow, text).into_response()
    } else {
        next.run(request).await
    };
    for (name, value) in HEADERS {
        let value = HeaderValue::from_static(value);
        response.headers_mut().insert(name, value);
    }
    response
}

/// A web page can point a name of its own at this port (DNS rebinding), but not an address or
/// `localhost`. The port is not compared, since tunnels and containers change it.
fn is_ours(authority: &str, hosts: &[String]) -> bool {
    let host = match authority.rsplit_once(':') {
        Some((host, port)) if port.parse::<u16>().is_ok() => host,
        _ => authority,
    };
    if let Some(inner) = host
        .strip_prefix('[')
        .and_then(|rest| rest.strip_suffix(']'))
    {
        return inner.parse::<Ipv6Addr>().is_ok();
    }
    let bare = |name| str::strip_suffix(name, '.').unwrap_or(name);
    let mut names = hosts.iter().map(String::as_str).chain(["localhost"]);
    host.parse::<Ipv4Addr>().is_ok()
        || names.any(|name| bare(name).eq_ignore_ascii_case(bare(host)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_addresses_localhost_and_listed_names_are_ours() {
        let hosts = ["dns.corp.example.".to_owned()];
        for host in [
            "127.0.0.1:8053",
            "[::1]",
            "[::1]:80",
            "LocalHost:1",
            "DNS.corp.example",
        ] {
            assert!(is_ours(host, &hosts), "{host}");
        }
        for host in [
            "",
            "other.example",
            "127.0.0.1.other.example",
            "localhost.other.example:80",
            "localhost:80@other.example",
            "x.dns.corp.example",
            "[other.example]",
        ] {
            assert!(!is_ours(host, &hosts), "{host}");
        }
    }
}
