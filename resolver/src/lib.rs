//! An iterative, validating, caching resolver that cross-checks delegations.
