//! The certificates that NATS and the pages really serve, as a home or a browser would judge them now and soon.

use std::net::TcpStream;
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use rustls::crypto::CryptoProvider;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::time_provider::TimeProvider;
use rustls::{CertificateError, ClientConfig, ClientConnection, RootCertStore};
use url::Url;

use super::nats::{connect, greet, servers};
use super::{Diagnosis, Installation};

const NATS_NOTICE_DAYS: u64 = 30;
/// Caddy and cert-manager renew a public certificate well before this.
const PAGES_NOTICE_DAYS: u64 = 7;
const RECERTIFY: &str = "Make a new one: delete tls/server.pem and run `wattcommons setup`, or run `deploy/certify` and publish it.";

/// A clock that is this many days ahead.
#[derive(Debug)]
struct DaysAhead(u64);

impl TimeProvider for DaysAhead {
    fn current_time(&self) -> Option<UnixTime> {
        Some(UnixTime::since_unix_epoch(Duration::from_secs(
            UnixTime::now().as_secs() + self.0 * 86_400,
        )))
    }
}

pub fn examine(installation: &Installation) -> Vec<Diagnosis> {
    let mut found = Vec::new();
    let addresses = installation
        .nats
        .iter()
        .flat_map(|it| servers(it))
        .flatten();
    for (host, port) in addresses {
        let public = installation
            .public_nats
            .iter()
            .flat_map(|it| servers(it))
            .flatten();
        let mut names = Vec::from_iter(public.map(|it| it.0).chain([host.clone()]));
        names.dedup();
        found.push(
            match (
                greet(&host, port),
                authorities(installation.ca_file.as_deref()),
            ) {
                (Err(_), _) => {
                    Diagnosis::skipped("NATS does not answer, so its certificate was not seen.")
                }
                (Ok((greeting, _)), _) if !greeting.tls_required => Diagnosis::failed(
                    "NATS does not ask for TLS, so the homes' loads travel in the clear.",
                    "Add a `tls` block to its configuration.",
                ),
                (_, Err(cause)) => Diagnosis::failed(
                    format!("--ca-file cannot be read: {cause}."),
                    "Give it the authority's ca.pem.",
                ),
                (_, Ok(roots)) => judge(
                    "NATS's",
                    &names,
                    (&roots, NATS_NOTICE_DAYS),
                    RECERTIFY,
                    &|| Ok(greet(&host, port)?.1),
                ),
            },
        );
    }
    found.extend(installation.public_url.as_deref().map(pages));
    if found.is_empty() {
        found.push(Diagnosis::skipped("Give --nats or --public-url."));
    }
    found
}

fn pages(address: &str) -> Diagnosis {
    let url = Url::parse(address).ok().filter(|it| it.scheme() == "https");
    let Some((host, port)) =
        url.and_then(|it| Some((it.host_str()?.to_owned(), it.port_or_known_default()?)))
    else {
        return Diagnosis::warning(
            format!("The pages at {address} are not on HTTPS, so sign-ins travel in the clear."),
            "Put Caddy or another proxy in front of settlement.",
        );
    };
    let fix = "Point the name at this server, open ports 80 and 443, and see the proxy's log.";
    match connect(&host, port) {
        // Many routers do not let a machine reach its own public address.
        Err(cause) => Diagnosis::warning(
            format!("{address} cannot be reached from here: {cause:#}."),
            format!("Try it from a phone. If that fails too: {fix}"),
        ),
        Ok(_) => judge(
            "The pages'",
            std::slice::from_ref(&host),
            (&public_authorities(), PAGES_NOTICE_DAYS),
            fix,
            &|| connect(&host, port),
        ),
    }
}

fn judge(
    whose: &str,
    names: &[String],
    (roots, days): (&RootCertStore, u64),
    fix: &str,
    open: &dyn Fn() -> Result<TcpStream>,
) -> Diagnosis {
    for ahead in [0, days] {
        for name in names {
            let Err(cause) = open().and_then(|it| shake_hands(it, name, roots, ahead)) else {
                continue;
            };
            let found = format!("{whose} certificate {}.", fault(&cause, name));
            return if ahead == 0 {
                Diagnosis::failed(found, fix)
            } else {
                Diagnosis::warning(found, fix)
            };
        }
    }
    Diagnosis::ok(format!(
        "{whose} certificate is good for {}, for over {days} more days.",
        names.join(" and ")
    ))
}

fn shake_hands(
    mut stream: TcpStream,
    name: &str,
    roots: &RootCertStore,
    days_ahead: u64,
) -> Result<()> {
    let provider = CryptoProvider::get_default()
        .context("TLS is not set up")?
        .clone();
    let config = ClientConfig::builder_with_details(provider, Arc::new(DaysAhead(days_ahead)));
    let config = config
        .with_safe_default_protocol_versions()?
        .with_root_certificates(roots.clone())
        .with_no_client_auth();
    let mut connection =
        ClientConnection::new(Arc::new(config), ServerName::try_from(name.to_owned())?)?;
    while connection.is_handshaking() {
        connection.complete_io(&mut stream)?;
    }
    Ok(())
}

fn fault(cause: &anyhow::Error, name: &str) -> String {
    let inner = cause
        .downcast_ref::<std::io::Error>()
        .and_then(|it| it.get_ref()?.downcast_ref());
    match inner {
        Some(rustls::Error::InvalidCertificate(CertificateError::ExpiredContext {
            not_after,
            ..
        })) => {
            let end = jiff::Timestamp::from_second(not_after.as_secs() as i64).unwrap_or_default();
            format!("is valid only until {}", end.strftime("%Y-%m-%d"))
        }
        Some(rustls::Error::InvalidCertificate(CertificateError::NotValidForNameContext {
            ..
        })) => format!("is not made out to {name}"),
        Some(rustls::Error::InvalidCertificate(
            CertificateError::UnknownIssuer | CertificateError::BadSignature,
        )) => "is not from a trusted authority".into(),
        _ => format!("is refused: {cause}"),
    }
}

fn authorities(file: Option<&Path>) -> Result<RootCertStore> {
    let (Some(file), mut roots) = (file, RootCertStore::empty()) else {
        return Ok(public_authorities());
    };
    for certificate in CertificateDer::pem_file_iter(file)? {
        roots.add(certificate?)?;
    }
    Ok(roots)
}

fn public_authorities() -> RootCertStore {
    RootCertStore::from_iter(webpki_roots::TLS_SERVER_ROOTS.iter().cloned())
}
