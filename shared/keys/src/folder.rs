//! A keys folder. Each service needs only some of its files, as `docs/deploy.md` lists.

mod changes;
mod secrets;
mod suppliers;

use std::collections::BTreeMap;
use std::fs::{self, DirBuilder, File};
use std::io::Read;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, ensure};
use encoding_rs_io::DecodeReaderBytes;
use wattcommons_feedback::{bad_input, unreadable};
use wattcommons_model::HouseholdId;
use wattcommons_protocol::{
    Directory, Endorsement, Hash, Keyring, PartyListing, PublicKey, Role, Signer, Unreadable,
    read_versioned, token,
};

use crate::{files, permissions};
pub use secrets::Secrets;

const PUBLIC: &str = "public.json";
const OPERATOR_PUBLIC: &str = "operator.pub";
const SETTLEMENT_PUBLIC: &str = "settlement.pub";
const SHORTEST_TOKEN: usize = 16;
/// The most bytes that are read from a file in the keys folder. The largest community's
/// `public.json` is smaller.
const FILE_BYTES: u64 = 64 << 20;

pub struct KeyFolder(PathBuf);

#[derive(Clone, Copy, PartialEq)]
enum KeyFileKind {
    Public,
    Secret,
    /// A secret that is generated again if a power cut loses it, so it is written without a sync to
    /// disk.
    Replaceable,
}

impl KeyFolder {
    pub fn new(path: &Path) -> Self {
        Self(path.to_owned())
    }

    pub fn path(&self) -> &Path {
        &self.0
    }

    pub fn exists(&self) -> bool {
        self.0.join(PUBLIC).exists()
    }

    /// Locks the folder against other edits until the returned file is dropped.
    fn lock(&self) -> Result<File> {
        let folder = File::open(&self.0).map_err(unreadable(&self.0))?;
        folder.lock()?;
        Ok(folder)
    }

    pub fn directory(&self) -> Result<Directory> {
        read_directory(&self.0.join(PUBLIC))
    }

    /// Returns the members that `public.json` lists now. Fails if the file belongs to a community
    /// other than `community`.
    pub fn members(&self, community: &str) -> Result<BTreeMap<HouseholdId, PartyListing>> {
        let directory = self.directory()?;
        ensure!(
            directory.community == community,
            "public.json is that of {:?}",
            directory.community
        );
        Ok(directory.enrolled())
    }

    pub fn service(&self, role: Role) -> Result<Signer> {
        read_signer(&self.0.join(format!("{role}.nk")))
    }

    /// The operator's key before its last replacement, which signs the handover.
    pub fn former_operator(&self) -> Result<Option<Signer>> {
        optional(&self.0.join("operator.former.nk"))
    }

    /// Reads the operator's present and former public keys from `operator.pub`.
    pub fn operator_keys(&self) -> Result<Keyring> {
        self.keyring(OPERATOR_PUBLIC)
    }

    /// Reads settlement's public keys from `settlement.pub`, if the folder has it. A home needs them only
    /// to receive its settled readings.
    pub fn settlement_keys(&self) -> Result<Option<Keyring>> {
        let exists = self.0.join(SETTLEMENT_PUBLIC).exists();
        exists.then(|| self.keyring(SETTLEMENT_PUBLIC)).transpose()
    }

    fn keyring(&self, name: &str) -> Result<Keyring> {
        let path = self.0.join(name);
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
        Ok(Keyring {
            former,
            ..Keyring::new(key)
        })
    }

    /// Reads the token of a role. `name` is `manager`, `metering` or `trading`.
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

    pub(crate) fn new_household(&self, id: &HouseholdId) -> Result<Signer> {
        generate(&self.household_file(id), KeyFileKind::Secret)
    }

    /// Generates a new key for a home, and keeps any earlier one under `retired/`.
    pub(crate) fn renew_household(&self, id: &HouseholdId) -> Result<Signer> {
        self.household(id)?
            .map_or(Ok(()), |old| self.retire(&old))?;
        self.new_household(id)
    }

    /// Moves a home's secret key to `retired/`, if the folder has one and `is_meant` accepts its
    /// public key.
    pub(crate) fn retire_household(
        &self,
        id: &HouseholdId,
        is_meant: impl Fn(&PublicKey) -> bool,
    ) -> Result<()> {
        if let Some(old) = self.household(id)?.filter(|it| is_meant(it.public())) {
            self.retire(&old)?;
            fs::remove_file(self.household_file(id))?;
        }
        Ok(())
    }

    fn retire(&self, signer: &Signer) -> Result<()> {
        let kept = self.0.join(format!("retired/{}.nk", signer.public()));
        write(&kept, &(signer.seed() + "\n"), KeyFileKind::Secret)
    }

    /// Creates the folder if it is missing, and locks it against other edits until the returned
    /// file is dropped.
    fn lock_new(&self) -> Result<File> {
        let made = DirBuilder::new()
            .recursive(true)
            .mode(0o700)
            .create(&self.0);
        made.with_context(|| format!("cannot write {}", self.0.display()))?;
        self.lock()
    }

    /// Creates the services' keys and the tokens. A key that an interrupted attempt left behind is
    /// kept.
    fn create(&self, community: &str) -> Result<Directory> {
        let key = |role: Role| -> Result<PublicKey> {
            let path = self.0.join(format!("{role}.nk"));
            let signer =
                optional(&path)?.map_or_else(|| generate(&path, KeyFileKind::Secret), Ok)?;
            Ok(signer.public().clone())
        };
        let directory = Directory::new(community, key(Role::Operator)?, key(Role::Settlement)?);
        for role in ["manager", "metering", "nats", "trading"] {
            self.new_token(role)?;
        }
        self.publish(&directory)?;
        Ok(directory)
    }

    fn new_token(&self, role: &str) -> Result<()> {
        let random = Hash::of(Signer::generate().seed().as_bytes());
        write(
            &self.0.join(format!("{role}.token")),
            &format!("{random}\n"),
            KeyFileKind::Secret,
        )
    }

    /// Gives a service a new secret key, and returns the old key's endorsement of the new one.
    fn replace(&self, role: Role, directory: &Directory) -> Result<Endorsement> {
        let (present, former) = (
            self.service(role)?,
            self.0.join(format!("{role}.former.nk")),
        );
        if *present.public() != directory.service(role).key {
            // An earlier replacement wrote the new key but was interrupted before publishing it, so
            // that key is used.
            return Ok(read_signer(&former)?.endorse(present.public()));
        }
        optional(&former)?.map_or(Ok(()), |older| self.retire(&older))?;
        write(&former, &(present.seed() + "\n"), KeyFileKind::Secret)?;
        let signer = generate(&self.0.join(format!("{role}.nk")), KeyFileKind::Secret)?;
        Ok(present.endorse(signer.public()))
    }

    /// Writes `public.json` and the files that are derived from it: `operator.pub`,
    /// `settlement.pub` and `nats-account.conf`.
    fn publish(&self, directory: &Directory) -> Result<()> {
        let lines = |keys: &Keyring| keys.all().map(|key| format!("{key}\n")).collect();
        let files = [
            (OPERATOR_PUBLIC, lines(&directory.operator)),
            (SETTLEMENT_PUBLIC, lines(&directory.settlement)),
            ("nats-account.conf", permissions::account(directory)),
            (PUBLIC, directory.to_json()),
        ];
        files
            .iter()
            .try_for_each(|(name, text)| write(&self.0.join(name), text, KeyFileKind::Public))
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

fn optional(path: &Path) -> Result<Option<Signer>> {
    path.exists().then(|| read_signer(path)).transpose()
}

fn read_signer(path: &Path) -> Result<Signer> {
    Signer::from_seed(read_text(path)?.trim())
        .map_err(|cause| bad_input(format_args!("{}: {cause}", path.display())))
}

/// Reads a text file, even one that a shell or an editor has saved with a byte-order mark or as
/// UTF-16.
pub fn read_text(path: &Path) -> Result<String> {
    let mut text = String::new();
    let file = File::open(path).map_err(unreadable(path))?;
    let mut decoded = DecodeReaderBytes::new(file.take(FILE_BYTES));
    decoded
        .read_to_string(&mut text)
        .map_err(unreadable(path))?;
    Ok(text.trim_start_matches('\u{feff}').to_owned())
}

fn generate(path: &Path, kind: KeyFileKind) -> Result<Signer> {
    let signer = Signer::generate();
    write(path, &(signer.seed() + "\n"), kind)?;
    Ok(signer)
}

fn write(path: &Path, text: &str, kind: KeyFileKind) -> Result<()> {
    let mode = if kind == KeyFileKind::Public {
        0o644
    } else {
        0o600
    };
    files::replace(
        path,
        text.as_bytes(),
        mode,
        kind != KeyFileKind::Replaceable,
    )
}
