//! What the views work from.

use std::sync::Arc;

use anyhow::Result;
use axum::http::StatusCode;
use wattcommons_audit::live::Audited;
use wattcommons_books::{Books, MeterUpload, UploadDates, UploadReport};

use crate::cache::DayCache;
use crate::tokens::Tokens;
use crate::upload::{Upload, UploadedFiles};

/// What the console needs of the service that keeps the books. The console writes no record itself.
pub trait Bookkeeper: Send + Sync {
    fn books(&self) -> &Books;

    /// Records readings, and issues the bills that follow from them.
    fn take(&self, files: &MeterUpload, dates: UploadDates) -> Result<UploadReport>;

    /// Reads and takes uploaded meter files. An error is an HTTP status with its text.
    fn upload(
        &self,
        upload: Upload,
        files: &UploadedFiles,
    ) -> Result<UploadReport, (StatusCode, String)>;

    /// Returns the latest result of the service's own audit.
    fn audited(&self) -> Arc<Audited>;
}

pub struct ConsoleState {
    pub service: Box<dyn Bookkeeper>,
    pub cache: DayCache,
    pub tokens: Tokens,
}
