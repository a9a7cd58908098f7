//! `supplier`: answers a community's tenders for one supplier.

use std::net::SocketAddr;
use std::path::PathBuf;
use std::sync::Arc;

use anyhow::Result;
use clap::Args;
use supplier::{AwardFolder, SupplierConfig, SupplierMetrics, SupplierService};
use tracing::info;
use wattcommons_community::Community;
use wattcommons_feedback::bad_input;
use wattcommons_protocol::SupplierId;
use wattcommons_runtime::http::{self, Readiness};
use wattcommons_runtime::{Metrics, shutdown};

use super::{ServiceOptions, connect, report_connection, until};

#[derive(Args)]
#[command(mut_arg("data", |data| data.help("The folder under which awards/DATE.csv is written")))]
pub struct Arguments {
    /// A community file with this supplier's table. It and its files are read again for each question
    file: PathBuf,
    #[command(flatten)]
    common: ServiceOptions,
    /// The supplier to answer for [default: the only one in the file]
    #[arg(long, value_name = "ID")]
    supplier: Option<SupplierId>,
    /// Where /metrics, /healthz and /readyz are served
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:9473")]
    listen: SocketAddr,
}

impl Arguments {
    pub async fn execute(self) -> Result<()> {
        let stop = shutdown()?;
        let (community, keys) = (Community::load(&self.file)?, self.common.keys.folder());
        let id = self.id(&community.supplier_ids()?)?;
        let signer = keys.supplier(&id)?.ok_or_else(|| {
            bad_input(format_args!(
                "{} is missing: make it with `wattcommons keys new --supplier`",
                keys.supplier_file(&id).display()
            ))
        })?;
        let (login, file) = (self.common.login(&signer)?, self.file);
        let (metrics, readiness) = (Metrics::new(community.name()), Readiness::default());
        let config = SupplierConfig {
            community: community.name().to_owned(),
            id,
            signer,
            operator: keys.operator_keys()?,
            describe: Arc::new(move |id, terms| {
                Ok(Community::load(&file)?.supplier(id, &terms.day, &terms.currency)?)
            }),
            awards: Some(
                AwardFolder::open(&self.common.data.join("awards"))
                    .map_err(|cause| bad_input(format_args!("--data: {cause:#}")))?,
            ),
            metrics: SupplierMetrics::new(&metrics),
        };
        http::serve(self.listen, metrics, readiness.clone(), Default::default()).await?;
        info!(supplier = %config.id, "the supplier has started");
        until(stop, async {
            let bus = connect(&login).await;
            let service = SupplierService::start(config, bus.clone()).await?;
            tokio::try_join!(service.run(), report_connection(bus, readiness)).map(drop)
        })
        .await
    }

    fn id(&self, known: &[SupplierId]) -> Result<SupplierId> {
        let file = self.file.display();
        let names: Vec<_> = known.iter().map(SupplierId::as_str).collect();
        match (&self.supplier, known) {
            (_, []) => Err(bad_input(format_args!(
                "{file} has no supplier: add a [[supplier]] table"
            ))),
            (None, [only]) => Ok(only.clone()),
            (Some(id), _) if known.contains(id) => Ok(id.clone()),
            _ => Err(bad_input(format_args!(
                "--supplier must name a supplier of {file}: {}",
                names.join(", ")
            ))),
        }
    }
}
