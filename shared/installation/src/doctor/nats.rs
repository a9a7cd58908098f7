//! NATS's version and limits, the login, and the journal's stream.

use std::io::{BufRead, BufReader, Read};
use std::net::{TcpStream, ToSocketAddrs};

use anyhow::{Context, Result};
use serde::Deserialize;
use url::Url;
use wattcommons_bus::{NatsBus, NatsOptions, check_version};
use wattcommons_keys::KeyFolder;
use wattcommons_protocol::{Role, Subjects};
use wattcommons_runtime::blocking;

use super::services::PATIENCE;
use super::{Diagnosis, Installation};

const LEAST_PAYLOAD_BYTES: u64 = 1 << 20;
const PUBLISH: &str =
    "Publish the keys again: `wattcommons setup`, `deploy/prepare` or `k8s/secrets`.";

/// What a server says to anyone who connects.
#[derive(Deserialize)]
pub struct Greeting {
    version: String,
    max_payload: u64,
    #[serde(default)]
    jetstream: bool,
    #[serde(default)]
    auth_required: bool,
    #[serde(default)]
    pub tls_required: bool,
}

/// Returns the host and port of each address in a list.
pub fn servers(urls: &str) -> impl Iterator<Item = Option<(String, u16)>> {
    urls.split(',').map(str::trim).map(|it| {
        let url = Url::parse(&if it.contains("://") {
            it.to_owned()
        } else {
            format!("nats://{it}")
        })
        .ok()?;
        Some((
            url.host_str()?.trim_matches(['[', ']']).to_owned(),
            url.port().unwrap_or(4222),
        ))
    })
}

pub fn connect(host: &str, port: u16) -> Result<TcpStream> {
    let mut attempts = (host, port)
        .to_socket_addrs()?
        .map(|it| TcpStream::connect_timeout(&it, PATIENCE));
    let first = attempts.next().context("the name has no address")?;
    let stream = first.or_else(|cause| attempts.find_map(Result::ok).ok_or(cause))?;
    stream.set_read_timeout(Some(PATIENCE))?;
    Ok(stream)
}

pub fn greet(host: &str, port: u16) -> Result<(Greeting, TcpStream)> {
    let (stream, mut line) = (connect(host, port)?, String::new());
    BufReader::new((&stream).take(1 << 16))
        .read_line(&mut line)
        .context("no greeting came")?;
    let greeting = line
        .strip_prefix("INFO ")
        .and_then(|it| serde_json::from_str(it).ok());
    Ok((greeting.context("what answers is not NATS")?, stream))
}

pub async fn examine(installation: &Installation) -> Vec<Diagnosis> {
    let Some(urls) = &installation.nats else {
        return vec![Diagnosis::skipped("Give its address with --nats.")];
    };
    let mut found: Vec<Diagnosis> = blocking(|| servers(urls).flat_map(server).collect());
    found.push(match &installation.keys {
        Some(keys) => log_in(installation, urls, &KeyFolder::new(keys)).await,
        None => Diagnosis::skipped("Give the keys with --keys, to try a login."),
    });
    found
}

fn server(address: Option<(String, u16)>) -> Vec<Diagnosis> {
    let Some((host, port)) = address else {
        return vec![Diagnosis::failed(
            "Its address cannot be read.",
            "Write it as tls://HOST:PORT.",
        )];
    };
    let name = format!("The server at {host}:{port}");
    let greeting = match greet(&host, port) {
        Ok((greeting, _)) => greeting,
        Err(cause) => {
            return vec![Diagnosis::failed(
                format!("{name} cannot be reached: {cause:#}."),
                "Start it, and let its port through any firewall.",
            )];
        }
    };
    let faults = [
        check_version(&greeting.version).err().map(|it| {
            Diagnosis::failed(
                format!("{name} {it}."),
                "Upgrade it. Older servers can lose what they have acknowledged.",
            )
        }),
        (!greeting.jetstream).then(|| {
            Diagnosis::failed(
                format!("{name} runs without JetStream."),
                "Add a `jetstream` block with `sync_interval: always` to its configuration.",
            )
        }),
        (greeting.max_payload < LEAST_PAYLOAD_BYTES).then(|| {
            Diagnosis::failed(
                format!(
                    "{name} takes messages of only {} bytes.",
                    greeting.max_payload
                ),
                "Set `max_payload: 1MB` in its configuration.",
            )
        }),
        (!greeting.auth_required).then(|| {
            Diagnosis::failed(
                format!("{name} lets anyone in."),
                "Include keys/nats-account.conf in its `accounts { }`.",
            )
        }),
    ];
    match Vec::from_iter(faults.into_iter().flatten()) {
        none if none.is_empty() => vec![Diagnosis::ok(format!(
            "{name} is version {}, with JetStream and messages of 1 MiB.",
            greeting.version
        ))],
        faults => faults,
    }
}

async fn log_in(installation: &Installation, urls: &str, keys: &KeyFolder) -> Diagnosis {
    let own = [Role::Operator, Role::Settlement]
        .into_iter()
        .find_map(|role| Some((role, keys.service(role).ok()?)));
    let (directory, (role, signer)) = match (keys.directory(), own) {
        (Ok(directory), Some(own)) => (directory, own),
        (Err(cause), Some(_)) => return Diagnosis::failed(format!("{cause:#}."), PUBLISH),
        (_, None) => {
            return Diagnosis::skipped("The keys folder has no service's key to log in with.");
        }
    };
    let subjects = Subjects::new(&directory.community);
    let options = NatsOptions {
        url: urls.to_owned(),
        ca_file: installation.ca_file.clone(),
        seed: Some(signer.seed()),
        inbox_prefix: Some(subjects.inbox(role)),
        replicas: None,
    };
    let bus = match NatsBus::connect(&options).await {
        Ok(bus) => bus,
        Err(cause) => {
            return Diagnosis::failed(
                format!("The {role} cannot log in: {cause}."),
                format!("Mend any other finding on NATS or its certificate. {PUBLISH}"),
            );
        }
    };
    if role != Role::Operator {
        return Diagnosis::ok(
            "Settlement can log in. Only the operator's key can look at the stream.",
        );
    }
    match bus.storage_use(&subjects.journal_stream()).await {
        Ok(Some(used)) => match used.limit_bytes {
            Some(limit) => Diagnosis::ok(format!(
                "The operator can log in, and its stream holds {:.1} of {} MiB.",
                used.bytes as f64 / f64::from(1 << 20),
                limit >> 20
            )),
            None => Diagnosis::warning(
                "The journal's stream has no size limit, so it can fill NATS for all.",
                format!("{PUBLISH} Then restart the operator."),
            ),
        },
        Ok(None) => Diagnosis::failed(
            "The journal's stream does not exist.",
            "Start the operator. If it runs, raise NATS's `max_file_store`: each community reserves 64 MiB.",
        ),
        Err(cause) => Diagnosis::failed(
            format!("JetStream does not answer: {cause}."),
            "See NATS's log. A cluster needs two of its three servers.",
        ),
    }
}
