//! A keys folder. Each service needs only some of its files, as `docs/deploy.md` lists.

mod suppliers;

use std::collections::{BTreeMap, BTreeSet};
use std::fs::{self, DirBuilder, File, Permissions};
use std::io::{Read, Write};
use std::os::unix::fs::{DirBuilderExt, PermissionsExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use encoding_rs_io::DecodeReaderBytes;
use rayon::prelude::*;
use tempfile::NamedTempFile;
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{
    Directory, Hash, Keyring, PublicKey, Role, Signer, Unreadable, read_versioned, token,
};

use super::{listing, permissions};
use crate::failure::{bad_input, unreadable};

const PUBLIC: &str = "public.json";
const OPERATOR_PUBLIC: &str = "operator.pub";
const SHORTEST_TOKEN: usize = 16;
/// More than the public keys of the largest community take.
const FILE_BYTES: u64 = 64 << 20;

pub struct KeyFolder(PathBuf);

/// Every party's secret key, for a process that hosts them all.
pub struct Secrets {
    pub directory: Directory,
    pub operator: Signer,
    pub former_operator: Option<Signer>,
    pub settlement: Signer,
    pub households: BTreeMap<HouseholdId, Signer>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Public,
    Secret,
    /// A secret that is made again if a power cut loses it, and so need not wait for the disk.
    Replaceable,
}

impl Secrets {
    /// New keys that are kept nowhere, for simulations.
    pub fn generate(community: &str, homes: impl IntoIterator<Item = HouseholdId>) -> Self {
        let (operator, settlement) = (Signer::generate(), Signer::generate());
        let households = homes.into_iter().map(|id| (id, Signer::generate()));
        let households = households.collect();
        let mut directory = Directory::new(
            community,
            operator.public().clone(),
            settlement.public().clone(),
        );
        list(&mut directory, &households);
        Self {
            directory,
            operator,
            former_operator: None,
            settlement,
            households,
        }
    }
}

impl KeyFolder {
    pub fn new(path: &Path) -> Self {
        Self(path.to_owned())
    }

    pub fn exists(&self) -> bool {
        self.0.join(PUBLIC).exists()
    }

    /// Keeps other edits out until the file is dropped.
    pub fn lock(&self) -> Result<File> {
        let folder = File::open(&self.0).map_err(unreadable(&self.0))?;
        folder.lock()?;
        Ok(folder)
    }

    pub fn directory(&self) -> Result<Directory> {
        read_directory(&self.0.join(PUBLIC))
    }

    pub fn service(&self, role: Role) -> Result<Signer> {
        read_signer(&self.0.join(format!("{role}.nk")))
    }

    /// The operator's key before its last replacement, which signs the handover.
    pub fn former_operator(&self) -> Result<Option<Signer>> {
        optional(&self.0.join("operator.former.nk"))
    }

    /// All that a home needs to know of the others' keys.
    pub fn operator_keys(&self) -> Result<Keyring> {
        let path = self.0.join(OPERATOR_PUBLIC);
        let fault = |cause: &dyn std::fmt::Display| {
            bad_input(format_args!(
                "{}: {cause}. Ask the manager for a new copy",
                path.display()
            ))
        };
        let text = read_text(&path)?;
        let keys = text.split_whitespace().map(str::parse::<PublicKey>);
        let mut former = keys
            .collect::<Result<Vec<_>, _>>()
            .map_err(|cause| fault(&cause))?;
        let key = former.pop().ok_or_else(|| fault(&"it is empty"))?;
        Ok(Keyring { key, former })
    }

    /// `name` is `manager`, `metering` or `trading`.
    pub fn token(&self, name: &str) -> Result<String> {
        read_token(&self.0.join(format!("{name}.token")))
    }

    pub fn optional_token(&self, name: &str) -> Result<Option<String>> {
        let exists = self.0.join(format!("{name}.token")).exists();
        exists.then(|| self.token(name)).transpose()
    }

    pub fn household_file(&self, id: &HouseholdId) -> PathBuf {
        let name = format!("{}.nk", token(id.as_str()));
        self.0.join("households").join(name)
    }

    pub fn household(&self, id: &HouseholdId) -> Result<Option<Signer>> {
        optional(&self.household_file(id))
    }

    pub fn new_household(&self, id: &HouseholdId) -> Result<Signer> {
        generate(&self.household_file(id), Kind::Secret)
    }

    /// Makes the services' keys and tokens. Any that an interrupted attempt left are kept.
    pub fn create(&self, community: &str) -> Result<Directory> {
        let key = |role: Role| -> Result<PublicKey> {
            let path = self.0.join(format!("{role}.nk"));
            let signer = optional(&path)?.map_or_else(|| generate(&path, Kind::Secret), Ok)?;
            Ok(signer.public().clone())
        };
        let directory = Directory::new(community, key(Role::Operator)?, key(Role::Settlement)?);
        for name in ["manager.token", "metering.token", "trading.token"] {
            let random = Hash::of(Signer::generate().seed().as_bytes());
            write(&self.0.join(name), &format!("{random}\n"), Kind::Secret)?;
        }
        self.publish(&directory)?;
        Ok(directory)
    }

    /// Gives a service a new secret key, and returns its public half.
    pub fn replace(&self, role: Role, directory: &Directory) -> Result<PublicKey> {
        let present = self.service(role)?;
        if *present.public() != directory.service(role).key {
            // An earlier replacement was cut off before it was published.
            return Ok(present.public().clone());
        }
        let former = self.0.join(format!("{role}.former.nk"));
        if let Some(older) = optional(&former)? {
            let kept = self.0.join(format!("retired/{}.nk", older.public()));
            write(&kept, &(older.seed() + "\n"), Kind::Secret)?;
        }
        write(&former, &(present.seed() + "\n"), Kind::Secret)?;
        let signer = generate(&self.0.join(format!("{role}.nk")), Kind::Secret)?;
        Ok(signer.public().clone())
    }

    /// Writes the public keys, and the files that follow from them.
    pub fn publish(&self, directory: &Directory) -> Result<()> {
        let operator = directory.operator.all().map(|key| format!("{key}\n"));
        let files = [
            (OPERATOR_PUBLIC, operator.collect()),
            ("nats-account.conf", permissions::account(directory)),
            (PUBLIC, serde_json::to_string_pretty(directory)? + "\n"),
        ];
        files
            .iter()
            .try_for_each(|(name, text)| write(&self.0.join(name), text, Kind::Public))
    }

    /// Hosting a home must not undo `members remove` or `members replace-key`.
    fn check_unrevoked(
        &self,
        directory: &Directory,
        homes: &BTreeSet<HouseholdId>,
        signers: &BTreeMap<HouseholdId, Signer>,
    ) -> Result<()> {
        for (id, listing) in directory
            .households
            .iter()
            .filter(|(id, _)| homes.contains(*id))
        {
            if !listing.member {
                return Err(bad_input(format_args!(
                    "{id} was removed with `members remove`, but the community file still has it: set its `leaves`, or use `members add`"
                )));
            } else if signers
                .get(id)
                .is_some_and(|it| listing.keys.former.contains(it.public()))
            {
                return Err(bad_input(format_args!(
                    "{} holds a key that was replaced: put the new one there, or delete it to get another",
                    self.household_file(id).display()
                )));
            }
        }
        Ok(())
    }

    /// Everyone's keys, with new ones for the homes that have none here.
    pub fn secrets(&self, community: &str, homes: &BTreeSet<HouseholdId>) -> Result<Secrets> {
        let before = if self.exists() {
            self.directory()?
        } else {
            self.create(community)?
        };
        if before.community != community {
            return Err(bad_input(format_args!(
                "{} belongs to {:?}, not to {community:?}: use another data folder",
                self.0.display(),
                before.community
            )));
        }
        // A home that has left the file may still have a day to finish.
        let all: BTreeSet<_> = homes.iter().chain(before.households.keys()).collect();
        let signers = all.into_par_iter().map(|id| {
            let path = self.household_file(id);
            let signer = match fs::metadata(&path) {
                Ok(file) if file.len() > 0 => Some(read_signer(&path)?),
                _ if homes.contains(id) => Some(generate(&path, Kind::Replaceable)?),
                _ => None,
            };
            Ok(signer.map(|signer| (id.clone(), signer)))
        });
        let households = signers
            .filter_map(Result::transpose)
            .collect::<Result<_>>()?;
        self.check_unrevoked(&before, homes, &households)?;
        let mut directory = before.clone();
        list(&mut directory, &households);
        if directory != before {
            self.publish(&directory)?;
        }
        Ok(Secrets {
            directory,
            operator: self.service(Role::Operator)?,
            former_operator: self.former_operator()?,
            settlement: self.service(Role::Settlement)?,
            households,
        })
    }
}

pub fn read_directory(path: &Path) -> Result<Directory> {
    let name = path.display();
    read_versioned(&read_text(path)?).map_err(|cause| match cause {
        Unreadable::Version(unknown) => bad_input(format_args!("{name} {unknown}")),
        Unreadable::Json(cause) => bad_input(format_args!(
            "{name}: {cause}. It must be a public.json from `wattcommons keys init`"
        )),
    })
}

pub fn read_token(path: &Path) -> Result<String> {
    let token = read_text(path)?.trim().to_owned();
    if token.len() < SHORTEST_TOKEN || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Err(bad_input(format_args!(
            "{} must hold one token of at least {SHORTEST_TOKEN} characters, with no spaces",
            path.display()
        )));
    }
    Ok(token)
}

fn list(directory: &mut Directory, households: &BTreeMap<HouseholdId, Signer>) {
    for (id, signer) in households {
        let key = signer.public();
        let listing = listing(directory, id, key);
        if !listing.keys.holds(key) {
            listing.keys.replace(key.clone());
        }
    }
}

fn optional(path: &Path) -> Result<Option<Signer>> {
    path.exists().then(|| read_signer(path)).transpose()
}

fn read_signer(path: &Path) -> Result<Signer> {
    Signer::from_seed(read_text(path)?.trim())
        .map_err(|cause| bad_input(format_args!("{}: {cause}", path.display())))
}

/// Also after a shell or an editor has added a byte-order mark or saved it as UTF-16.
pub fn read_text(path: &Path) -> Result<String> {
    let mut text = String::new();
    let file = File::open(path).map_err(unreadable(path))?;
    let mut decoded = DecodeReaderBytes::new(file.take(FILE_BYTES));
    decoded
        .read_to_string(&mut text)
        .map_err(unreadable(path))?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

fn generate(path: &Path, kind: Kind) -> Result<Signer> {
    let signer = Signer::generate();
    write(path, &(signer.seed() + "\n"), kind)?;
    Ok(signer)
}

/// A reader sees the old file or the new one, never a part.
fn write(path: &Path, text: &str, kind: Kind) -> Result<()> {
    let attempt = || -> std::io::Result<()> {
        let folder = path.parent().unwrap_or(Path::new("."));
        DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(folder)?;
        let mut file = NamedTempFile::new_in(folder)?;
        file.write_all(text.as_bytes())?;
        if kind == Kind::Public {
            file.as_file()
                .set_permissions(Permissions::from_mode(0o644))?;
        }
        if kind == Kind::Replaceable {
            return Ok(file.persist(path).map(drop)?);
        }
        file.as_file().sync_all()?;
        file.persist(path)?;
        File::open(folder)?.sync_all()
    };
    attempt().with_context(|| format!("cannot write {}", path.display()))
}
