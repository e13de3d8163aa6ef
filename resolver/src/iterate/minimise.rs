//! QNAME minimisation (RFC 9156): how much of a name each server is shown.

use transport::Name;

/// RFC 9156, 2.3: the first few queries add one label each, and a name of any length takes no
/// more than ten.
const ONE_LABEL_STEPS: usize = 4;
const MAX_STEPS: usize = 10;

/// The progress of one look-up down its name.
pub(super) struct Minimiser {
    enabled: bool,
    sought_parent: bool,
    /// Labels known to lie within the zone that is being asked.
    passed: usize,
    steps: usize,
}

impl Minimiser {
    pub(super) fn new(enabled: bool) -> Self {
        Self {
            enabled,
            sought_parent: false,
            passed: 0,
            steps: 0,
        }
    }

    /// Whether going label by label might still reveal a zone cut that was skipped.
    pub(super) fn may_seek_parent(&self) -> bool {
        !self.enabled && !self.sought_parent
    }

    /// Goes label by label whatever the config says, to find the zone that holds a DS record.
    pub(super) fn seek_parent(&mut self) {
        (self.enabled, self.sought_parent) = (true, true);
    }

    /// Starts on the servers of `zone`.
    pub(super) fn enter(&mut self, zone: &Name) {
        self.passed = zone.label_count();
    }

    /// The next ancestor of `name` to ask for, or `None` when it is time for the real question.
    pub(super) fn next(&mut self, name: &Name) -> Option<Name> {
        let left = name.label_count().saturating_sub(self.passed);
        if !self.enabled || self.steps >= MAX_STEPS {
            return None;
        }
        let added = match self.steps {
            ..ONE_LABEL_STEPS => 1,
            steps => (left / (MAX_STEPS - steps)).max(1),
        };
        if added >= left {
            return None;
        }
        let ancestor = name.suffix(self.passed + added);
        // Labels such as _tcp are no boundary between owners, so they are not worth a query.
        if ancestor.labels().next()?.starts_with(b"_") {
            return None;
        }
        self.steps += 1;
        self.passed += added;
        Some(ancestor)
    }

    /// Gives up, because a server mishandles the shorter names.
    pub(super) fn stop(&mut self) {
        self.enabled = false;
    }
}

#[cfg(test)]
mod tests {
    use std::iter;

    use super::*;

    fn shown(name: &str, zone: &str) -> Vec<String> {
        let name = name.parse().unwrap();
        let mut minimiser = Minimiser::new(true);
        minimiser.enter(&zone.parse().unwrap());
        iter::from_fn(|| Some(minimiser.next(&name)?.to_string())).collect()
    }

    #[test]
    fn labels_are_added_one_by_one() {
        assert_eq!(shown("a.b.c.d", "d"), ["c.d.", "b.c.d."]);
        assert_eq!(shown("c.d", "d"), [""; 0]);
    }

    #[test]
    fn a_long_name_takes_a_bounded_number_of_queries() {
        assert_eq!(shown(&"a.".repeat(120), ".").len(), MAX_STEPS - 1);
    }

    #[test]
    fn service_labels_are_not_asked_for_alone() {
        assert_eq!(shown("_25._tcp.mail.d", "d"), ["mail.d."]);
    }
}
