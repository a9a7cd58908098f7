//! `operator`: opens tomorrow's market every day.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::{Mutex, PoisonError};
use std::time::Duration;

use anyhow::{Result, ensure};
use clap::Args;
use jiff::civil::Date;
use market_operator::{Config, Desk, Operator, Schedule, Source, create_streams};
use wattcommons_bus::NatsOptions;
use wattcommons_community::Community;
use wattcommons_feedback::bad_input;
use wattcommons_model::tender::TenderTerms;
use wattcommons_model::{Clock, Day, HouseholdId, Market, Mechanism, Terms, Wh};
use wattcommons_protocol::{Listing, PublicKey, Role, Subjects, SupplierId};
use wattcommons_runtime::http::{self, Readiness, Token};
use wattcommons_runtime::{Metrics, shutdown};

use super::{Common, connect, persist, until};
use crate::discharge::FileFeed;
use crate::folder::Part;
use crate::keys::KeyFolder;

#[derive(Args)]
pub struct Arguments {
    /// The community file. It and its price and weather files are read again for each day
    file: PathBuf,
    #[command(flatten)]
    common: Common,
    /// Where /metrics, /healthz and /readyz are served. With trading.token among the keys, the
    /// manager can start trades here too
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9470")]
    listen: SocketAddr,
    /// The local time at which tomorrow's market opens
    #[arg(long, value_name = "HH:MM", default_value = "15:00")]
    opens: Clock,
    /// The local time by which it closes, whoever is missing
    #[arg(long, value_name = "HH:MM", default_value = "18:00")]
    closes: Clock,
    /// How long to wait with no new answer before the rest of a wave miss their turn
    #[arg(long, value_name = "SECONDS", default_value_t = 30, value_parser = clap::value_parser!(u64).range(1..=3600))]
    patience: u64,
    /// How long a dead operator's lease keeps another out
    #[arg(long, value_name = "SECONDS", default_value_t = 10, value_parser = clap::value_parser!(u64).range(1..=3600))]
    lease: u64,
    /// How many NATS servers keep each stream
    #[arg(long, value_name = "N", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=5))]
    replicas: u8,
    /// With the date, it shuffles the playing order
    #[arg(long, default_value_t = 0)]
    seed: u64,
}

struct Files {
    path: PathBuf,
    keys: KeyFolder,
    name: String,
    /// The community file as it was when the latest day's terms were read.
    community: Mutex<Community>,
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
            replicas: self.replicas.into(),
            ..self.common.login(&signer)?
        };
        let schedule = Schedule {
            zone: Day::zone_named(community.time_zone())?,
            opens: self.opens,
            closes: self.closes,
            seed: self.seed,
        };
        let folder = self.common.folder();
        let store = folder.open(Part::Operator)?;
        let config = Config {
            community: name.clone(),
            signer,
            former_signer: keys.former_operator()?,
            settlement: directory.settlement,
            place: folder.operators_place()?,
            hosts_settlement: false,
            clock: self.common.clock(),
            patience: Duration::from_secs(self.patience),
            lease: Duration::from_secs(self.lease),
        };
        let (metrics, readiness) = (Metrics::new(&name), Readiness::default());
        let token = keys.optional_token("trading")?;
        let (desk, routes) = token.map(|it| Desk::new(Token::new(&it))).unzip();
        http::serve(
            self.listen,
            metrics.clone(),
            readiness.clone(),
            routes.unwrap_or_default(),
        )
        .await?;

        let start = async {
            let bus = connect(&login).await;
            persist(|| create_streams(&bus, &name)).await;
            Operator::start(config, store, bus, &metrics, readiness).await
        };
        let mut operator = tokio::select! {
            started = start => started?,
            () = &mut stop => return Ok(()),
        };
        if let Some(desk) = desk {
            operator.take_orders(desk);
        }
        operator.watch_for_discharge(feed, &metrics);
        let files = Files {
            path: self.file,
            keys,
            name,
            community: Mutex::new(community),
        };
        let result = until(stop, operator.run_daily(&schedule, &files)).await;
        operator.stop().await;
        result
    }
}

impl Source for Files {
    fn terms(&self, date: Date) -> Result<Terms> {
        let community = Community::load(&self.path)?;
        ensure!(
            community.name() == self.name,
            "the file's `name` must stay {:?}",
            self.name
        );
        let terms = community.terms(date)?;
        let Market {
            mechanism,
            price_cap,
            ..
        } = terms.market;
        ensure!(
            mechanism == Mechanism::BestResponse || price_cap.is_some(),
            "a live \"{mechanism}\" market needs `price_cap` in [market]: the default follows the baselines, which one home could inflate"
        );
        *self
            .community
            .lock()
            .unwrap_or_else(PoisonError::into_inner) = community;
        Ok(terms)
    }

    fn outdoor_c(&self, date: Date) -> Result<Option<Vec<f64>>> {
        Ok(Community::load(&self.path)?.outdoor_c(date)?)
    }

    fn members(&self) -> Result<BTreeMap<HouseholdId, Listing>> {
        self.keys.members(&self.name)
    }

    fn suppliers(&self) -> Result<BTreeMap<SupplierId, PublicKey>> {
        Ok(self.keys.directory()?.supplier_keys())
    }

    fn tender(&self, date: Date, homes: &[HouseholdId]) -> Result<Option<TenderTerms>> {
        let community = self
            .community
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        Ok(community.tender(date, homes)?.map(|tender| tender.terms))
    }

    fn forecast(&self, id: &HouseholdId, date: Date) -> Option<Vec<Wh>> {
        let community = self
            .community
            .lock()
            .unwrap_or_else(PoisonError::into_inner);
        community.forecast(id, date)
    }
}
