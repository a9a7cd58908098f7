//! A form that a browser has sent from one of this site's own pages.

use std::collections::HashMap;
use std::fmt::Display;
use std::str::FromStr;

use axum::body::Bytes;
use axum::extract::multipart::MultipartError;
use axum::extract::{FromRequest, Multipart, Request};
use axum::http::{HeaderMap, StatusCode};
use wattcommons_language::{phrase, tr};

use crate::RequestError;

/// The most that the fields may hold, apart from files.
const TEXT_BYTES: usize = 64 << 10;

#[derive(Default)]
pub struct Form {
    pub(crate) fields: HashMap<String, String>,
    /// The uploaded files, each with its name.
    pub files: Vec<(String, Bytes)>,
    /// The scheme and host under which the browser reaches the site.
    pub origin: String,
}

impl Form {
    /// Returns a field's trimmed text, or `None` if it is missing or was left empty.
    pub fn text(&self, name: &str) -> Option<&str> {
        let text = self.fields.get(name).map(|text| text.trim());
        text.filter(|text| !text.is_empty())
    }

    /// Parses a required field. `label` is what the page calls the field, for error messages.
    pub fn need<T: FromStr<Err: Display>>(&self, name: &str, label: &str) -> anyhow::Result<T> {
        self.filled(name, label)?
            .parse()
            .map_err(|cause| RequestError::in_field(name, format_args!("{label}: {cause}")))
    }

    /// Parses a field that may be left empty.
    pub fn optional<T: FromStr<Err: Display>>(
        &self,
        name: &str,
        label: &str,
    ) -> anyhow::Result<Option<T>> {
        self.text(name).map(|_| self.need(name, label)).transpose()
    }

    /// Reads a number with a point or a comma as its decimal mark, and nothing between its thousands. A page
    /// must ask for it in a text field, since a browser's number field drops a comma without a word.
    pub fn number(&self, name: &str, label: &str) -> anyhow::Result<f64> {
        let text = self.filled(name, label)?;
        let number = text
            .replace(',', ".")
            .parse()
            .ok()
            .filter(|number: &f64| number.is_finite());
        number.ok_or_else(|| {
            let problem = tr!(
                "{label}: “{text}” is not a number such as 20.5 or 20,5",
                label = label,
                text = text
            );
            RequestError::in_field(name, problem)
        })
    }

    fn filled(&self, name: &str, label: &str) -> anyhow::Result<&str> {
        self.text(name).ok_or_else(|| {
            RequestError::in_field(name, tr!("{label} is empty: fill it in", label = label))
        })
    }

    pub(crate) async fn read(request: Request) -> Result<Self, RequestError> {
        if is_cross_site(request.headers()) {
            return Err(Self::foreign());
        }
        let kind = header_text(request.headers(), "content-type").unwrap_or_default();
        let scheme = if is_secure(request.headers()) {
            "https"
        } else {
            "http"
        };
        let origin = format!(
            "{scheme}://{}",
            header_text(request.headers(), "host").unwrap_or_default()
        );
        let form = if kind.starts_with("multipart/") {
            Self::read_parts(request).await?
        } else {
            let bytes = Bytes::from_request(request, &()).await;
            let bytes = bytes.map_err(|cause| unreadable(cause.status(), cause.body_text()))?;
            Self {
                fields: serde_urlencoded::from_bytes(&bytes)
                    .map_err(|cause| unreadable(StatusCode::BAD_REQUEST, cause.to_string()))?,
                ..Self::default()
            }
        };
        let sizes = form.fields.iter().map(|(name, it)| name.len() + it.len());
        if sizes.sum::<usize>() > TEXT_BYTES {
            return Err(unreadable(StatusCode::PAYLOAD_TOO_LARGE, String::new()));
        }
        Ok(Self { origin, ..form })
    }

    pub(crate) fn foreign() -> RequestError {
        RequestError::new(
            StatusCode::FORBIDDEN,
            phrase(
                "this form did not come from a current page of this site, so nothing was changed. Reload the page and try again",
            ),
        )
    }

    async fn read_parts(request: Request) -> Result<Self, RequestError> {
        let parts = Multipart::from_request(request, &()).await;
        let mut parts = parts.map_err(|cause| unreadable(cause.status(), cause.body_text()))?;
        let broken = |cause: MultipartError| unreadable(cause.status(), cause.body_text());
        let mut form = Self::default();
        while let Some(part) = parts.next_field().await.map_err(broken)? {
            let name = part.name().unwrap_or_default().to_owned();
            match part.file_name().map(str::to_owned) {
                // A file input with no file chosen arrives with an empty name, and is skipped.
                Some(file) if file.is_empty() => {}
                Some(file) => form.files.push((file, part.bytes().await.map_err(broken)?)),
                None => drop(form.fields.insert(name, part.text().await.map_err(broken)?)),
            }
        }
        Ok(form)
    }
}

/// Returns whether the browser says that the request came from another site. Over plain HTTP
/// browsers send no `Sec-Fetch-Site`, so `Origin` is used.
fn is_cross_site(headers: &HeaderMap) -> bool {
    match (
        header_text(headers, "sec-fetch-site"),
        header_text(headers, "origin"),
    ) {
        (Some(site), _) => !matches!(site, "same-origin" | "none"),
        (None, Some(origin)) => {
            let host = origin.split_once("://").map(|(_, host)| host);
            host.is_none()
                || ["host", "x-forwarded-host"]
                    .iter()
                    .all(|it| host != header_text(headers, it))
        }
        (None, None) => false,
    }
}

/// Returns whether the browser reaches the site by HTTPS, which a proxy has ended.
pub(crate) fn is_secure(headers: &HeaderMap) -> bool {
    header_text(headers, "x-forwarded-proto") == Some("https")
        || header_text(headers, "origin").is_some_and(|origin| origin.starts_with("https:"))
}

fn unreadable(status: StatusCode, reason: String) -> RequestError {
    match status {
        StatusCode::PAYLOAD_TOO_LARGE => RequestError::new(
            status,
            phrase("the form is too large, so nothing was changed"),
        ),
        _ => RequestError::new(status, reason),
    }
}

pub(crate) fn header_text<'a>(headers: &'a HeaderMap, name: &str) -> Option<&'a str> {
    headers.get(name)?.to_str().ok()
}
