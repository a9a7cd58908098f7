//! The server's own certificate authority, and NATS's certificate under it.

use std::collections::BTreeSet;
use std::path::Path;

use anyhow::{Context, Result, ensure};
use jiff::Timestamp;
use jiff::tz::TimeZone;
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair,
    KeyUsagePurpose, date_time_ymd,
};
use wattcommons_keys::read_text;

use crate::server::{PRIVATE, make_folder, put};

/// The authority's key lies beside NATS's, so a shorter life would add a chore and no safety.
const YEARS: i32 = 20;

/// Makes what `folder` lacks. NATS's certificate is made anew if it is missing or was made for other hosts.
pub(crate) fn certify(folder: &Path, hosts: &BTreeSet<String>) -> Result<()> {
    make_folder(folder, PRIVATE)?;
    let [authority, authority_key, server, server_key, named] =
        ["ca.pem", "ca.key", "server.pem", "server.key", "hosts"].map(|it| folder.join(it));
    let listed: String = hosts.iter().map(|it| format!("{it}\n")).collect();
    if server.exists() && authority.exists() && read_text(&named).is_ok_and(|it| it == listed) {
        return Ok(());
    }
    ensure!(
        authority_key.exists() || !authority.exists(),
        "{} is missing, and the homes trust only that authority: put it back from your copy",
        authority_key.display()
    );
    let (own_key, mut own) = (
        key_in(&authority_key)?,
        parameters("Wattcommons authority", Vec::new())?,
    );
    own.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    own.key_usages = vec![KeyUsagePurpose::KeyCertSign];
    if !authority.exists() {
        put(&authority, own.self_signed(&own_key)?.pem(), 0o644)?;
    }
    let mut nats = parameters("Wattcommons NATS", hosts.iter().cloned().collect())?;
    nats.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth];
    put(
        &server,
        nats.signed_by(&key_in(&server_key)?, &Issuer::new(own, own_key))?
            .pem(),
        0o644,
    )?;
    put(&named, listed, 0o644).map(drop)
}

fn parameters(name: &str, hosts: Vec<String>) -> Result<CertificateParams> {
    let mut parameters = CertificateParams::new(hosts)?;
    parameters.distinguished_name.push(DnType::CommonName, name);
    let year = TimeZone::UTC.to_datetime(Timestamp::now()).year();
    parameters.not_after = date_time_ymd(i32::from(year) + YEARS, 12, 31);
    Ok(parameters)
}

fn key_in(path: &Path) -> Result<KeyPair> {
    if !path.exists() {
        put(path, KeyPair::generate()?.serialize_pem(), 0o600)?;
    }
    KeyPair::from_pem(&read_text(path)?).with_context(|| format!("{} is not a key", path.display()))
}
