//! Requests to the community's settlement service.

use std::io::Read;
use std::time::Duration;

use anyhow::Result;
use serde::de::DeserializeOwned;
use serde_json::Value;
use wattcommons_feedback::bad_input;
use wattcommons_language::tr;

use crate::Joined;

const PATIENCE: Duration = Duration::from_secs(20);
const MOST_BYTES: u64 = 8 << 20;

impl Joined {
    /// Asks one of the member's own routes, with a POST if there is a body.
    pub(crate) fn ask<T: DeserializeOwned>(&self, route: &str, body: Option<Value>) -> Result<T> {
        let body = body.map(|it| it.to_string().into_bytes());
        let answer = request(
            &self.service,
            route,
            Some(&self.welcome.token),
            body.as_deref(),
        )?;
        serde_json::from_slice(&answer).map_err(|cause| unreachable(&self.service, cause))
    }
}

/// Every failure is one that the member can be told of.
pub fn request(
    service: &str,
    route: &str,
    token: Option<&str>,
    body: Option<&[u8]>,
) -> Result<Vec<u8>> {
    let agent = ureq::Agent::config_builder()
        .timeout_global(Some(PATIENCE))
        .http_status_as_error(false)
        .max_redirects(0);
    let mut request = ureq::http::Request::builder()
        .uri(format!("{service}{route}"))
        .method(if body.is_some() { "POST" } else { "GET" });
    if let Some(token) = token {
        request = request.header("authorization", format!("Bearer {token}"));
    }
    let answer = ureq::Agent::from(agent.build()).run(request.body(body.unwrap_or_default())?);
    let (answer, mut bytes) = (
        answer.map_err(|cause| unreachable(service, cause))?,
        Vec::new(),
    );
    let status = answer.status().as_u16();
    let read = answer
        .into_body()
        .into_reader()
        .take(MOST_BYTES)
        .read_to_end(&mut bytes);
    read.map_err(|cause| unreachable(service, cause))?;
    match status {
        200 => Ok(bytes),
        401 => Err(bad_input(tr!(
            "the community no longer lets this home see its bills. Ask your manager for a new invitation"
        ))),
        // The service's own sentence is one of the phrases, and is translated here.
        404 | 409 | 410 | 422 if bytes.len() < 500 => Err(bad_input(
            wattcommons_language::translate(String::from_utf8_lossy(&bytes).trim(), &[]),
        )),
        _ => Err(unreachable(service, status)),
    }
}

fn unreachable(service: &str, cause: impl std::fmt::Display) -> anyhow::Error {
    bad_input(tr!(
        "{address} cannot be reached ({cause}). Try again later",
        address = service,
        cause = cause
    ))
}
