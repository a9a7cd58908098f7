//! Prometheus metrics. Each is named `wattcommons_…` and labelled with its community, never with a home.

use prometheus::core::Collector;
use prometheus::{
    Gauge, GaugeVec, Histogram, HistogramOpts, IntCounter, IntCounterVec, Opts, Registry,
    TextEncoder, exponential_buckets,
};

#[derive(Clone)]
pub struct Metrics {
    registry: Registry,
    community: String,
}

impl Metrics {
    pub fn new(community: &str) -> Self {
        Self {
            registry: Registry::new(),
            community: community.to_owned(),
        }
    }

    pub fn gauge(&self, name: &str, help: &str) -> Gauge {
        self.register(Gauge::with_opts(self.options(name, help)))
    }

    /// Registers a gauge for each value of one label. Each starts at zero, so that queries have
    /// data before the first event.
    pub fn gauges(&self, name: &str, help: &str, label: &str, values: &[&str]) -> GaugeVec {
        let gauges = self.register(GaugeVec::new(self.options(name, help), &[label]));
        values
            .iter()
            .for_each(|value| gauges.with_label_values(&[value]).set(0.0));
        gauges
    }

    pub fn counter(&self, name: &str, help: &str) -> IntCounter {
        self.register(IntCounter::with_opts(self.options(name, help)))
    }

    pub fn counters(&self, name: &str, help: &str, label: &str, values: &[&str]) -> IntCounterVec {
        let counters = self.register(IntCounterVec::new(self.options(name, help), &[label]));
        values
            .iter()
            .for_each(|value| counters.with_label_values(&[value]).reset());
        counters
    }

    /// Registers a counter for each pair of values of two labels. Each label is given as its name
    /// and its values.
    pub fn counter_table(
        &self,
        name: &str,
        help: &str,
        (row, rows): (&str, &[&str]),
        (column, columns): (&str, &[&str]),
    ) -> IntCounterVec {
        let counters = self.register(IntCounterVec::new(self.options(name, help), &[row, column]));
        for row in rows {
            for column in columns {
                counters.with_label_values(&[row, column]).reset();
            }
        }
        counters
    }

    /// Registers a histogram of durations in seconds, with buckets from 0.1 ms to about a minute.
    pub fn seconds(&self, name: &str, help: &str) -> Histogram {
        let buckets = exponential_buckets(1e-4, 3.0, 13).unwrap_or_default();
        self.register(Histogram::with_opts(HistogramOpts {
            common_opts: self.options(name, help),
            buckets,
        }))
    }

    pub fn text(&self) -> String {
        TextEncoder::new()
            .encode_to_string(&self.registry.gather())
            .unwrap_or_default()
    }

    fn options(&self, name: &str, help: &str) -> Opts {
        Opts::new(name, help)
            .namespace("wattcommons")
            .const_label("community", &self.community)
    }

    fn register<M: Collector + Clone + 'static>(&self, metric: prometheus::Result<M>) -> M {
        let metric = metric.expect("metric names are valid");
        self.registry
            .register(Box::new(metric.clone()))
            .expect("each metric is registered once");
        metric
    }
}
