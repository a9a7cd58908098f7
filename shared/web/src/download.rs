//! A file for the visitor to save.

use std::io::{Cursor, Read};

use axum::http::header;
use axum::response::{IntoResponse, Response};
use wattcommons_runtime::http::streamed;

pub struct Download {
    /// The file's name, whose ending gives its type.
    pub name: String,
    pub content: Box<dyn Read + Send>,
}

impl Download {
    pub fn new(name: impl Into<String>, bytes: impl Into<Vec<u8>>) -> Self {
        Self {
            name: name.into(),
            content: Box::new(Cursor::new(bytes.into())),
        }
    }
}

impl IntoResponse for Download {
    fn into_response(self) -> Response {
        let kind = match self.name.rsplit('.').next() {
            Some("csv") => "text/csv; charset=utf-8",
            Some("pdf") => "application/pdf",
            Some("xml") => "application/xml",
            Some("zip") => "application/zip",
            _ => "application/octet-stream",
        };
        let name = self.name.replace(
            |it: char| !it.is_ascii_alphanumeric() && !".-".contains(it),
            "_",
        );
        let headers = [
            (header::CONTENT_TYPE, kind.to_owned()),
            (
                header::CONTENT_DISPOSITION,
                format!("attachment; filename=\"{name}\""),
            ),
        ];
        (headers, streamed(self.content)).into_response()
    }
}
