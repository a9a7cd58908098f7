//! Where a server keeps its files, and the communities that it has.

use std::collections::BTreeMap;
use std::fs::{self, Permissions};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use anyhow::Result;
use wattcommons_feedback::bad_input;
use wattcommons_keys::{KeyFolder, read_text, replace_file};

/// The mode of a folder that only root may enter.
pub(crate) const PRIVATE: u32 = 0o700;
/// The mode of a folder that a service reads. Where it holds secrets, a folder above it is private, and
/// systemd binds it into that service's view alone.
pub(crate) const OPEN: u32 = 0o755;

/// The files of the keys folder that each service gets. A change of any but `public.json` needs a restart.
pub(crate) const GIVEN: [(&str, &[&str]); 3] = [
    (
        "operator",
        &[
            "public.json",
            "operator.nk",
            "operator.former.nk",
            "trading.token",
        ],
    ),
    (
        "settlement",
        &[
            "public.json",
            "settlement.nk",
            "manager.token",
            "metering.token",
            "nats.token",
        ],
    ),
    ("backup", &["manager.token"]),
];

pub struct Server {
    prefix: PathBuf,
}

/// One community on a server.
pub struct Site {
    /// The community's name in paths and units.
    pub id: String,
    pub folder: PathBuf,
    /// The folder of its stores and backups.
    pub data: PathBuf,
}

impl Server {
    /// `prefix` stands in for the root folder.
    pub fn at(prefix: &Path) -> Result<Self> {
        let prefix = std::path::absolute(prefix)?;
        let is_plain = |it: char| it.is_ascii_alphanumeric() || "/-_.".contains(it);
        match prefix.to_string_lossy().chars().all(is_plain) {
            true => Ok(Self { prefix }),
            false => Err(bad_input(
                "--prefix goes into units, so use only letters, digits and /-_. in it",
            )),
        }
    }

    /// Whether the files are where this machine's systemd reads them.
    pub fn is_live(&self) -> bool {
        self.prefix == Path::new("/")
    }

    pub fn etc(&self) -> PathBuf {
        self.path("etc/wattcommons")
    }

    pub(crate) fn path(&self, within: &str) -> PathBuf {
        self.prefix.join(within)
    }

    pub fn site(&self, id: &str) -> Site {
        Site {
            id: id.to_owned(),
            folder: self.etc().join("communities").join(id),
            data: self.path("var/lib/wattcommons").join(id),
        }
    }

    pub fn sites(&self) -> Result<Vec<Site>> {
        let folder = self.etc().join("communities");
        let entries = match fs::read_dir(&folder) {
            Err(cause) if cause.kind() == std::io::ErrorKind::NotFound => return Ok(Vec::new()),
            entries => entries.map_err(|cause| {
                bad_input(format_args!(
                    "cannot read {}: {cause}. Run this as root",
                    folder.display()
                ))
            })?,
        };
        let names = entries
            .flatten()
            .filter_map(|it| it.file_name().into_string().ok());
        let mut ids = Vec::from_iter(names.filter(|it| *it == id_of(it)));
        ids.sort();
        Ok(ids.iter().map(|it| self.site(it)).collect())
    }

    /// Puts this server's folders into one of the shipped files.
    pub(crate) fn fill(&self, template: &str) -> String {
        let folders = [
            ("etc", "etc/wattcommons"),
            ("var", "var/lib"),
            ("run", "run"),
            ("bin", "usr/local/bin"),
            ("lib", "usr/local/lib/wattcommons"),
        ];
        fill(
            template,
            &folders.map(|(name, within)| (name, self.path(within).display().to_string())),
        )
    }
}

impl Site {
    pub fn community_file(&self) -> PathBuf {
        self.folder.join("community/community.toml")
    }

    pub fn keys(&self) -> KeyFolder {
        KeyFolder::new(&self.folder.join("keys"))
    }

    pub fn feed_cache(&self) -> PathBuf {
        self.data.join("operator/feeds")
    }

    /// Reads a line of `service.env`.
    pub fn setting(&self, name: &str) -> Result<String> {
        let path = self.folder.join("service.env");
        let text = read_text(&path)?;
        let lines = BTreeMap::from_iter(text.lines().filter_map(|it| it.split_once('=')));
        let value = lines
            .get(name)
            .map(|it| it.trim().trim_matches(['"', '\'']).to_owned());
        value.ok_or_else(|| bad_input(format_args!("{} needs a line {name}=", path.display())))
    }

    /// Returns the host in a setting that holds an address.
    pub(crate) fn host(&self, setting: &str) -> Result<String> {
        let url = url::Url::parse(&self.setting(setting)?).ok();
        let host = url
            .and_then(|it| Some(it.host_str()?.to_owned()))
            .filter(|it| is_host(it));
        host.ok_or_else(|| {
            bad_input(format_args!(
                "{}/service.env: {setting} is not an address with a host name",
                self.folder.display()
            ))
        })
    }
}

/// Makes a name fit for paths and units.
pub(crate) fn id_of(name: &str) -> String {
    let plain = deunicode::deunicode(name).to_lowercase();
    let words = plain
        .split(|it: char| !it.is_ascii_alphanumeric())
        .filter(|it| !it.is_empty());
    let id: String = Vec::from_iter(words).join("-").chars().take(40).collect();
    id.trim_end_matches('-').to_owned()
}

pub(crate) fn is_host(text: &str) -> bool {
    let is_label = |it: &str| {
        (1..64).contains(&it.len())
            && !it.starts_with('-')
            && it.chars().all(|it| it.is_ascii_alphanumeric() || it == '-')
    };
    text.len() < 254 && text.split('.').all(is_label)
}

/// Replaces each `{name}` in one pass, so that a value which holds such a mark stays text.
pub(crate) fn fill(template: &str, values: &[(&str, String)]) -> String {
    let mut parts = template.split('{');
    let start = parts.next().unwrap_or_default().to_owned();
    parts.fold(start, |text, part| {
        let known = part
            .split_once('}')
            .and_then(|(name, rest)| Some((&values.iter().find(|it| it.0 == name)?.1, rest)));
        match known {
            Some((value, rest)) => text + value + rest,
            None => text + "{" + part,
        }
    })
}

/// Makes a folder with this mode. Missing folders above it are made open, whatever the umask.
pub(crate) fn make_folder(path: &Path, mode: u32) -> Result<()> {
    if let Some(above) = path.parent().filter(|it| !it.exists()) {
        make_folder(above, OPEN)?;
    }
    fs::create_dir_all(path)
        .and_then(|()| fs::set_permissions(path, Permissions::from_mode(mode)))
        .map_err(|cause| {
            bad_input(format_args!(
                "cannot write {}: {cause}. Run this as root",
                path.display()
            ))
        })
}

/// Replaces a file atomically unless it has these bytes already, and returns whether it did.
pub(crate) fn put(path: &Path, bytes: impl AsRef<[u8]>, mode: u32) -> Result<bool> {
    if fs::read(path).is_ok_and(|it| it == bytes.as_ref()) {
        return Ok(false);
    }
    if let Some(folder) = path.parent().filter(|it| !it.exists()) {
        make_folder(folder, OPEN)?;
    }
    replace_file(path, bytes.as_ref(), mode)?;
    Ok(true)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_becomes_an_id_that_stays_in_its_folder() {
        for (name, id) in [
            ("St. Jörg's Hof", "st-jorg-s-hof"),
            ("../../x %i", "x-i"),
            ("!!", ""),
        ] {
            assert_eq!((id_of(name), id_of(id)), (id.into(), id.into()));
        }
    }

    #[test]
    fn a_value_is_not_filled_again() {
        let values = [("a", "{b}".to_owned()), ("b", "2".to_owned())];
        assert_eq!(fill("{a} {b} ${C} { }", &values), "{b} 2 ${C} { }");
    }
}
