//! `settlement`: follows the journal, and takes readings by upload or from a folder.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use settlement::{
    ApiTokens, Follower, FollowerConfig, HistorySender, MeterInbox, SettlementMetrics,
    SettlementService,
};
use tokio::task::JoinSet;
use wattcommons_bus::NatsOptions;
use wattcommons_console::{Console, JoinSettings};
use wattcommons_formats::Mapping;
use wattcommons_host::StoreKind;
use wattcommons_keys::read_text;
use wattcommons_protocol::{Role, Subjects};
use wattcommons_runtime::http::{self, Readiness, Token};
use wattcommons_runtime::{Metrics, shutdown};

use super::{ServiceOptions, connect, report_connection, until};

#[derive(Args)]
pub struct Arguments {
    #[command(flatten)]
    common: ServiceOptions,
    /// Where the console, the API, /metrics, /healthz and /readyz are served
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9471")]
    listen: SocketAddr,
    /// A folder to watch for meter files. They are read, and left as they are
    #[arg(long, value_name = "DIR")]
    inbox: Option<PathBuf>,
    /// A community file. Invoices need it, and a past day that had no market is billed on its tariff
    #[arg(long, value_name = "FILE")]
    community: Option<PathBuf>,
    /// With --community, bill only the days that had a market
    #[arg(long, requires = "community")]
    market_days_only: bool,
    /// The address in invitations, such as https://elm.example.org [default: the one that the manager uses]
    #[arg(long, value_name = "URL", env = "WATTCOMMONS_PUBLIC_URL")]
    public_url: Option<String>,
    /// The address of NATS that joining homes are given [default: that of --nats]
    #[arg(long, value_name = "URL", env = "WATTCOMMONS_PUBLIC_NATS")]
    public_nats: Option<String>,
    #[command(flatten)]
    mapping: Mapping,
}

impl Arguments {
    pub async fn execute(self) -> Result<()> {
        let stop = shutdown()?;
        let keys = self.common.keys.folder();
        let (directory, signer) = (keys.directory()?, keys.service(Role::Settlement)?);
        let access = ApiTokens {
            manager: Token::new(&keys.token("manager")?),
            metering: Token::new(&keys.token("metering")?),
            nats: keys.optional_token("nats")?.as_deref().map(Token::new),
        };
        let listed = self.common.keys.folder();
        let joining = JoinSettings {
            directory: Box::new(move || listed.directory()),
            public_url: self.public_url.clone(),
            // An address with a password in it is not passed on.
            nats: self
                .public_nats
                .clone()
                .or(Some(self.common.nats.clone()).filter(|it| !it.contains('@'))),
            nats_authority: self.common.ca_file.as_deref().map(read_text).transpose()?,
        };
        let login = NatsOptions {
            inbox_prefix: Some(Subjects::new(&directory.community).inbox(Role::Settlement)),
            ..self.common.login(&signer)?
        };
        let folder = self.common.folder();
        let books = folder.books_on(folder.open(StoreKind::Settlement)?);
        let treasury = folder.treasury(books.clone(), &keys, self.community.clone())?;
        let (author, clock, name) = (
            directory.author(signer),
            self.common.clock(),
            directory.community.clone(),
        );
        let following = FollowerConfig {
            author,
            operator: directory.operator.clone(),
            members: Some(Arc::new(move || keys.members(&name))),
            clock,
        };
        let (metrics, readiness) = (Metrics::new(&directory.community), Readiness::default());
        let gauges = SettlementMetrics::new(&metrics);
        let mut service = SettlementService::new(treasury, clock, gauges.clone());
        if self.market_days_only {
            service = service.market_days_only();
        }
        let console = Console::new(
            &directory.community,
            service.clone(),
            access.manager.clone(),
        )
        .with_joining(joining);
        http::serve(
            self.listen,
            metrics,
            readiness.clone(),
            service.routes(access).merge(console.routes()),
        )
        .await?;

        // Bills need no bus, so readings are taken while NATS is away.
        let mut tasks = JoinSet::new();
        tasks.spawn(
            service.run(
                self.inbox
                    .map(|folder| MeterInbox::new(folder, self.mapping)),
            ),
        );
        tasks.spawn(async move {
            let bus = connect(&login).await;
            let history =
                HistorySender::start(books.clone(), following.author.clone(), bus.clone());
            // Reading many homes' days takes a while, so it has a task of its own.
            let mut sending = JoinSet::new();
            sending.spawn(history.await?.run());
            let sending = async { sending.join_next().await.unwrap_or(Ok(Ok(())))? };
            let follower = Follower::start(following, books, bus.clone(), gauges).await?;
            tokio::try_join!(follower.run(), sending, report_connection(bus, readiness)).map(drop)
        });
        let result = until(stop, async {
            tasks.join_next().await.unwrap_or(Ok(Ok(())))?
        })
        .await;
        tasks.shutdown().await;
        result
    }
}
