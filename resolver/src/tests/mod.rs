//! The whole resolver, against servers on loopback.

mod abuse;
mod authority;
mod caching;
mod iteration;
mod parents;
mod serving;
mod tampering;
mod validated_cache;
mod validation;
mod world;
