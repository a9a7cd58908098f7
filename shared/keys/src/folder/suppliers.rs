//! Suppliers' secret keys in a keys folder.

use std::collections::BTreeMap;
use std::path::PathBuf;

use anyhow::Result;
use wattcommons_feedback::bad_input;
use wattcommons_protocol::{Signer, SupplierId, token};

use super::{KeyFileKind, KeyFolder, generate, optional};
use crate::suppliers::enrol;

impl KeyFolder {
    pub fn supplier_file(&self, id: &SupplierId) -> PathBuf {
        let name = format!("{}.nk", token(id.as_str()));
        self.0.join("suppliers").join(name)
    }

    pub fn supplier(&self, id: &SupplierId) -> Result<Option<Signer>> {
        optional(&self.supplier_file(id))
    }

    pub fn new_supplier(&self, id: &SupplierId) -> Result<Signer> {
        generate(&self.supplier_file(id), KeyFileKind::Secret)
    }

    /// Makes `ids` the only enrolled suppliers, and returns their secret keys for a process that
    /// hosts them. A missing key is generated.
    pub fn hosted_suppliers(&self, ids: &[SupplierId]) -> Result<BTreeMap<SupplierId, Signer>> {
        let before = self.directory()?;
        let (mut directory, mut signers) = (before.clone(), BTreeMap::new());
        for (id, listing) in &mut directory.suppliers {
            listing.member &= ids.contains(id);
        }
        for id in ids {
            let signer = self
                .supplier(id)?
                .map_or_else(|| self.new_supplier(id), Ok)?;
            let listed = before.suppliers.get(id);
            if listed.is_some_and(|it| it.keys.former.contains(signer.public())) {
                return Err(bad_input(format_args!(
                    "{} holds a key that was replaced: put the new one there, or delete it to get another",
                    self.supplier_file(id).display()
                )));
            }
            enrol(&mut directory, id, signer.public().clone())?;
            signers.insert(id.clone(), signer);
        }
        if directory != before {
            self.publish(&directory)?;
        }
        Ok(signers)
    }
}
