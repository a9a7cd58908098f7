//! Suppliers in the host's process, each a service of its own with its own key.

use std::collections::BTreeMap;

use anyhow::Result;
use supplier::{DescribeSupplier, SupplierConfig, SupplierMetrics, SupplierService};
use wattcommons_model::tender::TenderTerms;
use wattcommons_protocol::{Signer, SupplierId};
use wattcommons_runtime::Metrics;

use super::{Host, stopped};

impl Host {
    pub async fn start_suppliers(
        &mut self,
        signers: &BTreeMap<SupplierId, Signer>,
        describe: DescribeSupplier,
    ) -> Result<()> {
        let public = &self.secrets.directory;
        let metrics = SupplierMetrics::new(&Metrics::new(&public.community));
        for (id, signer) in signers {
            let config = SupplierConfig {
                community: public.community.clone(),
                id: id.clone(),
                signer: signer.clone(),
                operator: public.operator.clone(),
                describe: describe.clone(),
                awards: None,
                metrics: metrics.clone(),
            };
            let service = SupplierService::start(config, self.bus.clone()).await?;
            self.tasks.spawn(service.run());
        }
        Ok(())
    }

    /// Runs a day's tender among the suppliers in `signers`, unless the day has already had one.
    pub async fn tender(
        &mut self,
        terms: TenderTerms,
        signers: &BTreeMap<SupplierId, Signer>,
    ) -> Result<()> {
        self.operator.check_fit(&terms.day)?;
        let keys = signers
            .iter()
            .map(|(id, signer)| (id.clone(), signer.public().clone()))
            .collect();
        let tender = async {
            self.operator.enrol_suppliers(&keys).await?;
            self.operator.tender(terms, None).await
        };
        tokio::select! {
            biased;
            error = stopped(&mut self.tasks) => Err(error),
            done = tender => done,
        }
    }
}
