//! Collects the values of one scrape, and writes them in Prometheus's text format.

use std::collections::HashSet;
use std::fmt;

use prometheus_client::encoding::text;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;

pub(super) type Labels = Vec<(&'static str, String)>;

pub(super) struct Sheet(Registry);

/// Label values, escaped: the library writes them as they are, and a name may hold `\` and `"`.
pub(super) fn labels<const N: usize>(pairs: [(&'static str, &dyn fmt::Display); N]) -> Labels {
    let escape = |value: String| {
        let value = value.replace('\\', "\\\\").replace('"', "\\\"");
        value.replace('\n', "\\n")
    };
    Vec::from(pairs.map(|(name, value)| (name, escape(value.to_string()))))
}

/// One series for each value of a single label.
pub(super) fn by<const N: usize>(
    label: &'static str,
    rows: [(&str, u64); N],
) -> [(Labels, u64); N] {
    rows.map(|(name, value)| (labels([(label, &name)]), value))
}

impl Sheet {
    pub(super) fn new() -> Self {
        Self(Registry::with_prefix("dsecdns"))
    }

    pub(super) fn counter(&mut self, name: &str, help: &str, value: u64) {
        let counter: Counter = Counter::default();
        counter.inc_by(value);
        self.0.register(name, help, counter);
    }

    pub(super) fn gauge(&mut self, name: &str, help: &str, value: u64) {
        let gauge: Gauge = Gauge::default();
        gauge.set(value as i64);
        self.0.register(name, help, gauge);
    }

    /// Rows with the same labels add up.
    pub(super) fn counters(
        &mut self,
        name: &str,
        help: &str,
        rows: impl IntoIterator<Item = (Labels, u64)>,
    ) {
        let family = Family::<Labels, Counter>::default();
        for (labels, value) in rows {
            family.get_or_create(&labels).inc_by(value);
        }
        self.0.register(name, help, family);
    }

    /// Rows with the same labels add up.
    pub(super) fn gauges(
        &mut self,
        name: &str,
        help: &str,
        rows: impl IntoIterator<Item = (Labels, u64)>,
    ) {
        let family = Family::<Labels, Gauge>::default();
        for (labels, value) in rows {
            family.get_or_create(&labels).inc_by(value as i64);
        }
        self.0.register(name, help, family);
    }

    /// The library writes OpenMetrics, whose comments name a counter without its `_total`. The
    /// older format, which every scraper and `promtool` reads, differs only in that.
    pub(super) fn finish(self) -> Result<String, fmt::Error> {
        let mut open_metrics = String::new();
        text::encode_registry(&mut open_metrics, &self.0)?;
        let counters: HashSet<_> = (open_metrics.lines())
            .filter_map(|line| line.strip_prefix("# TYPE ")?.strip_suffix(" counter"))
            .collect();
        let lines =
            open_metrics
                .lines()
                .map(|line| match line.splitn(4, ' ').collect::<Vec<_>>()[..] {
                    ["#", keyword, name, rest] if counters.contains(name) => {
                        format!("# {keyword} {name}_total {rest}\n")
                    }
                    _ => format!("{line}\n"),
                });
        Ok(lines.collect())
    }
}
