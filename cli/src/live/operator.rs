//! `operator`: opens tomorrow's market every day.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::time::Duration;

use anyhow::Result;
use clap::Args;
use market_operator::{Operator, OperatorConfig, Schedule, TradeInbox};
use wattcommons_bus::NatsOptions;
use wattcommons_community::Community;
use wattcommons_feedback::bad_input;
use wattcommons_host::{FileFeed, OperatorFiles, StoreKind};
use wattcommons_model::{Day, TimeOfDay};
use wattcommons_protocol::{Role, Subjects};
use wattcommons_runtime::http::{self, Readiness, Token};
use wattcommons_runtime::{Metrics, shutdown};

use super::{ServiceOptions, connect, until};

#[derive(Args)]
pub struct Arguments {
    /// The community file. It and its price and weather files are read again for each day, and its
    /// feeds are fetched
    file: PathBuf,
    #[command(flatten)]
    common: ServiceOptions,
    /// Where /metrics, /healthz and /readyz are served. With trading.token among the keys, the
    /// manager can start trades here too
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9470")]
    listen: SocketAddr,
    /// The local time at which tomorrow's market opens
    #[arg(long, value_name = "HH:MM", default_value = "15:00")]
    opens: TimeOfDay,
    /// The local time by which it closes, whoever is missing
    #[arg(long, value_name = "HH:MM", default_value = "18:00")]
    closes: TimeOfDay,
    /// How long to wait with no new answer before the rest of a wave miss their turn
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..=3600))]
    patience: u64,
    /// How long a dead operator's lease keeps another out
    #[arg(long, value_name = "SECONDS", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=3600))]
    lease: u64,
    /// How many NATS servers keep each stream [default: as many as now, or 1 for a new stream]
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u8).range(1..=5))]
    replicas: Option<u8>,
    /// Leave negotiations older than this, 7 or more, to settlement, so that the store stops growing [default: keep all]
    #[arg(long, value_name = "DAYS", value_parser = clap::value_parser!(u16).range(7..))]
    keep_days: Option<u16>,
    /// With the date, it shuffles the playing order
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

impl Arguments {
    pub async fn execute(self) -> Result<()> {
        let mut stop = Box::pin(shutdown()?);
        if self.closes <= self.opens {
            return Err(bad_input("--closes must be later in the day than --opens"));
        }
        let (community, keys) = (Community::load(&self.file)?, self.common.keys.folder());
        let feed = FileFeed::new(self.file.clone())?;
        let (directory, signer) = (keys.directory()?, keys.service(Role::Operator)?);
        let name = community.name().to_owned();
        if directory.community != name {
            let theirs = directory.community;
            return Err(bad_input(format_args!(
                "the keys are those of {theirs:?}, but the file is that of {name:?}"
            )));
        }
        let login = NatsOptions {
            inbox_prefix: Some(Subjects::new(&name).inbox(Role::Operator)),
            replicas: self.replicas.map(usize::from),
            ..self.common.login(&signer)?
        };
        let schedule = Schedule {
            zone: Day::zone_named(community.time_zone())?,
            opens: self.opens,
            closes: self.closes,
            seed: self.seed,
        };
        let folder = self.common.folder();
        let store = folder.open(StoreKind::Operator)?;
        let config = OperatorConfig {
            community: name.clone(),
            signer,
            former_signer: keys.former_operator()?,
            settlement: directory.settlement,
            store_id: folder.operator_store_id()?,
            hosts_settlement: false,
            clock: self.common.clock(),
            patience: Duration::from_secs(self.patience),
            lease: Duration::from_secs(self.lease),
        };
        let (metrics, readiness) = (Metrics::new(&name), Readiness::default());
        let token = keys.optional_token("trading")?;
        let (inbox, routes) = token.map(|it| TradeInbox::new(Token::new(&it))).unzip();
        http::serve(
            self.listen,
            metrics.clone(),
            readiness.clone(),
            routes.unwrap_or_default(),
        )
        .await?;

        let start = async {
            let bus = connect(&login).await;
            Operator::start(config, store, bus, &metrics, readiness).await
        };
        let mut operator = tokio::select! {
            started = start => started?,
            () = &mut stop => return Ok(()),
        };
        if let Some(inbox) = inbox {
            operator.accept_trade_requests(inbox);
        }
        operator.watch_for_discharge(feed, &metrics);
        operator.follow_days();
        if let Some(days) = self.keep_days {
            operator.keep_days(days);
        }
        let files = OperatorFiles::new(self.file, community, keys, self.common.clock());
        let result = until(stop, operator.run_daily(&schedule, &files)).await;
        operator.stop().await;
        result
    }
}
