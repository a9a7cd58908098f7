//! Requests to a live service.

use std::io::Read;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Result, bail};
use clap::Args;
use ureq::http::{Response, StatusCode};
use ureq::unversioned::multipart::{Form, Part};
use ureq::{Agent, Body, RequestBuilder};
use wattcommons_feedback::bad_input;
use wattcommons_keys::read_token;

#[derive(Args)]
#[group(skip)]
pub struct Remote {
    /// A live service, such as http://127.0.0.1:9471
    #[arg(long, group = "from", requires = "token_file")]
    url: Option<String>,
    /// The file that holds the token for --url
    #[arg(long, value_name = "FILE", env = "WATTCOMMONS_TOKEN_FILE")]
    token_file: Option<PathBuf>,
}

pub struct ServiceClient<'a> {
    url: &'a str,
    token_file: &'a Path,
}

impl Remote {
    pub fn service(&self) -> Option<ServiceClient<'_>> {
        Some(ServiceClient {
            url: self.url.as_deref()?.trim_end_matches('/'),
            token_file: self.token_file.as_deref()?,
        })
    }
}

impl ServiceClient<'_> {
    pub fn url(&self) -> &str {
        self.url
    }

    pub fn get(&self, route: &str) -> Result<impl Read + Send + use<>> {
        self.get_with(route, Vec::new())
    }

    pub fn get_with(
        &self,
        route: &str,
        query: Vec<(&str, String)>,
    ) -> Result<impl Read + Send + use<>> {
        let request = self.with_token(agent().get(self.address(route)?))?;
        self.body(request.query_pairs(query).call())
    }

    /// Posts files, each with its name.
    pub fn post(
        &self,
        route: &str,
        query: Vec<(&str, String)>,
        files: &[(String, Vec<u8>)],
    ) -> Result<impl Read + use<>> {
        let form = files.iter().fold(Form::new(), |form, (name, bytes)| {
            form.part("file", Part::bytes(bytes).file_name(name))
        });
        let request = self.with_token(agent().post(self.address(route)?))?;
        // `Expect: 100-continue` lets the service refuse the request before a large body is sent.
        let request = request.header("expect", "100-continue");
        self.body(request.query_pairs(query).send(form))
    }

    pub fn post_json(&self, route: &str, body: &serde_json::Value) -> Result<impl Read + use<>> {
        let request = self.with_token(agent().post(self.address(route)?))?;
        self.body(
            request
                .content_type("application/json")
                .send(body.to_string()),
        )
    }

    fn address(&self, route: &str) -> Result<String> {
        let is_web = ["http://", "https://"].map(|scheme| self.url.starts_with(scheme));
        if !is_web.contains(&true) || self.url.contains('@') {
            return Err(bad_input(
                "--url must be http://HOST:PORT or https://HOST, with no password in it",
            ));
        }
        Ok(format!("{}{route}", self.url))
    }

    fn with_token<B>(&self, request: RequestBuilder<B>) -> Result<RequestBuilder<B>> {
        let token = read_token(self.token_file)?;
        Ok(request.header("authorization", format!("Bearer {token}")))
    }

    fn body(
        &self,
        response: Result<Response<Body>, ureq::Error>,
    ) -> Result<impl Read + Send + use<>> {
        let url = self.url;
        let response = response.with_context(|| format!("cannot reach {url}"))?;
        let (status, mut body) = (response.status(), response.into_body());
        if status.is_success() {
            return Ok(body.into_reader());
        }
        let reason = body.read_to_string().unwrap_or_default();
        match (status, reason.trim()) {
            (StatusCode::UNPROCESSABLE_ENTITY | StatusCode::PAYLOAD_TOO_LARGE, reason) => {
                Err(bad_input(reason))
            }
            (StatusCode::UNAUTHORIZED, reason) => Err(bad_input(format_args!(
                "{url}: {reason}. Check --token-file"
            ))),
            (_, page) if page.is_empty() || page.starts_with('<') => {
                bail!("{url} answered {status}. Is it the right service, with no path after it?")
            }
            (_, reason) => bail!("{url} answered {status}: {reason}"),
        }
    }
}

/// Builds an HTTP client that uses no proxy and follows no redirect, so that the token goes only to
/// the given address.
fn agent() -> Agent {
    let settings = Agent::config_builder()
        .http_status_as_error(false)
        .max_redirects(0)
        .proxy(None)
        .timeout_connect(Some(Duration::from_secs(10)))
        .timeout_recv_response(Some(Duration::from_secs(600)));
    settings.build().into()
}
