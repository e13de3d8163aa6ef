//! Who may ask, and how often.

mod acl;
mod cookie;
mod rate;

pub use acl::Acl;
pub use cookie::{ClientCookie, Cookie, CookieEcho, ServerCookies};
pub use rate::{Rate, RateLimiter};
