//! Who serves which zone: claims, root paths, verdicts and alarms.
