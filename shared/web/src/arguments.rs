//! A view's arguments, from a request's path and query.

use std::collections::BTreeMap;

use axum::extract::RawPathParams;
use axum::http::{StatusCode, Uri};
use serde::de::value::Error;
use serde::de::{DeserializeOwned, Deserializer, Error as _, Visitor};

use crate::RequestError;

pub(crate) struct Arguments(BTreeMap<String, String>);

/// Learns the names of a struct's fields, by failing to give it any.
struct FieldNames<'a>(&'a mut Option<&'static [&'static str]>);

/// Parses the query string. Empty values are dropped, because a form sends them for fields that were left blank.
pub(crate) fn query(uri: &Uri) -> BTreeMap<String, String> {
    let pairs = serde_urlencoded::from_str(uri.query().unwrap_or_default());
    let mut pairs: BTreeMap<String, String> = pairs.unwrap_or_default();
    pairs.retain(|_, value| !value.is_empty());
    pairs
}

impl Arguments {
    pub fn of(path: &RawPathParams, uri: &Uri) -> Self {
        let mut arguments = query(uri);
        arguments.extend(path.iter().map(|(name, value)| (name.into(), value.into())));
        Self(arguments)
    }

    /// Drops what `Q` does not take. Mail programs and messengers add arguments of their own to a link.
    pub fn known_to<Q: DeserializeOwned>(mut self) -> Self {
        let mut names = None;
        drop(Q::deserialize(FieldNames(&mut names)));
        self.0
            .retain(|name, _| names.is_none_or(|names| names.contains(&name.as_str())));
        self
    }

    pub fn parse<Q: DeserializeOwned>(&self) -> anyhow::Result<Q> {
        let text = serde_urlencoded::to_string(&self.0)?;
        serde_urlencoded::from_str(&text).map_err(|cause| {
            let message =
                wattcommons_language::tr!("the address cannot be read: {cause}", cause = cause);
            RequestError::new(StatusCode::BAD_REQUEST, message).into()
        })
    }
}

impl<'de> Deserializer<'de> for FieldNames<'_> {
    type Error = Error;

    fn deserialize_any<V: Visitor<'de>>(self, _: V) -> Result<V::Value, Error> {
        Err(Error::custom("no value"))
    }

    fn deserialize_struct<V: Visitor<'de>>(
        self,
        _: &'static str,
        names: &'static [&'static str],
        visitor: V,
    ) -> Result<V::Value, Error> {
        *self.0 = Some(names);
        self.deserialize_any(visitor)
    }

    serde::forward_to_deserialize_any! {
        bool i8 i16 i32 i64 i128 u8 u16 u32 u64 u128 f32 f64 char str string bytes byte_buf option unit unit_struct
        newtype_struct seq tuple tuple_struct map enum identifier ignored_any
    }
}
