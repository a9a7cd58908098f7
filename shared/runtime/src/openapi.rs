//! Builds an OpenAPI description from the types that routes really take and give.

use schemars::generate::SchemaSettings;
use schemars::{JsonSchema, Schema, SchemaGenerator};
use serde_json::{Value, json};

const REFUSAL: &str = "400: the address cannot be read. 401: the token is missing or does not allow this. 404: no such day, home, month or move. 409: not at this point, as for the bills of an open day. 413: too large. 422: the body is refused, and nothing was changed. 429: too many requests";

/// One route and method of an API.
pub struct Operation {
    method: &'static str,
    path: String,
    summary: &'static str,
    /// The names of the tokens that may call the route. The first names its audience.
    tokens: Vec<&'static str>,
    parameters: Option<SchemaOf>,
    body: Option<Payload>,
    answer: Payload,
    /// Statuses beside the usual refusals, each with its meaning.
    statuses: Vec<(&'static str, &'static str)>,
}

/// The body of a request or of a response.
pub enum Payload {
    Json(SchemaOf),
    JsonLines,
    /// A file to save, whose type is in its name.
    Download,
    /// One file, or a form of several, with the text that describes them.
    Files(String),
}

/// A service's listener, with the operations that it serves.
pub struct Server {
    pub name: &'static str,
    pub url: String,
    pub operations: Vec<Operation>,
}

type SchemaOf = fn(&mut SchemaGenerator) -> Schema;

impl Operation {
    pub fn get(path: &str, answer: Payload) -> Self {
        Self {
            method: "get",
            path: path.to_owned(),
            summary: "",
            tokens: Vec::new(),
            parameters: None,
            body: None,
            answer,
            statuses: Vec::new(),
        }
    }

    pub fn post(path: &str, body: Payload, answer: Payload) -> Self {
        Self {
            method: "post",
            body: Some(body),
            ..Self::get(path, answer)
        }
    }

    pub fn about(self, summary: &'static str) -> Self {
        Self { summary, ..self }
    }

    pub fn tokens(self, tokens: &[&'static str]) -> Self {
        Self {
            tokens: tokens.to_vec(),
            ..self
        }
    }

    /// Takes the fields of `Q` as parameters: in the path if it names them, and else in the query.
    pub fn parameters<Q: JsonSchema>(self) -> Self {
        Self {
            parameters: Some(Q::json_schema),
            ..self
        }
    }

    pub fn status(mut self, status: &'static str, meaning: &'static str) -> Self {
        self.statuses.push((status, meaning));
        self
    }

    fn describe(&self, requests: &mut SchemaGenerator, answers: &mut SchemaGenerator) -> Value {
        let security = self.tokens.iter().map(|token| json!({ *token: [] }));
        let mut described = json!({
            "summary": self.summary,
            "tags": self.tokens.first().as_slice(),
            "security": security.collect::<Value>(),
            "responses": {
                "200": { "description": "Done", "content": self.answer.content(answers) },
                "default": { "$ref": "#/components/responses/Refusal" },
            },
        });
        for (status, meaning) in &self.statuses {
            described["responses"][status] = json!({ "description": meaning });
        }
        if let Some(schema_of) = self.parameters {
            described["parameters"] = parameters(&self.path, schema_of(requests).to_value());
        }
        if let Some(body) = &self.body {
            let mut request = json!({ "required": true, "content": body.content(requests) });
            if let Payload::Files(text) = body {
                request["description"] = json!(text);
            }
            described["requestBody"] = request;
        }
        described
    }
}

impl Payload {
    pub fn json<T: JsonSchema>() -> Self {
        Self::Json(SchemaGenerator::subschema_for::<T>)
    }

    fn content(&self, schemas: &mut SchemaGenerator) -> Value {
        let file = json!({ "type": "string", "format": "binary" });
        match self {
            Self::Json(schema_of) => {
                json!({ "application/json": { "schema": schema_of(schemas) } })
            }
            Self::JsonLines => json!({ "application/jsonl": { "schema": { "type": "string" } } }),
            Self::Download => json!({ "application/octet-stream": { "schema": file } }),
            Self::Files(_) => {
                let fields = json!({ "file": { "type": "array", "items": file } });
                let form = json!({ "type": "object", "required": ["file"], "properties": fields });
                json!({ "application/octet-stream": { "schema": file }, "multipart/form-data": { "schema": form } })
            }
        }
    }
}

/// Returns the whole description. The first server is the default one, and `tokens` gives each
/// token's name with the place where it is found.
pub fn document(info: Value, servers: &[Server], tokens: &[(&str, &str)]) -> Value {
    let mut settings = SchemaSettings::draft2020_12();
    settings.definitions_path = "/components/schemas".into();
    let mut answers = settings.clone().for_serialize().into_generator();
    // A type's schema differs by direction, so only those of answers go by their names.
    settings.inline_subschemas = true;
    let mut requests = settings.for_deserialize().into_generator();
    let refusal = json!({ "description": REFUSAL, "content": { "text/plain": { "schema": { "type": "string" } } } });
    let mut document = json!({ "openapi": "3.1.0", "info": info, "components": { "responses": { "Refusal": refusal } } });
    for (position, server) in servers.iter().enumerate() {
        let listed = json!([{ "url": server.url, "description": server.name }]);
        for operation in &server.operations {
            let mut described = operation.describe(&mut requests, &mut answers);
            match position {
                0 => document["servers"] = listed.clone(),
                _ => described["servers"] = listed.clone(),
            }
            document["paths"][&operation.path][operation.method] = described;
        }
    }
    for (name, place) in tokens {
        let scheme = json!({ "type": "http", "scheme": "bearer", "description": place });
        document["components"]["securitySchemes"][name] = scheme;
    }
    for (name, mut schema) in answers.take_definitions(true) {
        never_null_if_optional(&mut schema);
        document["components"]["schemas"][name] = schema;
    }
    reword(&mut document);
    document
}

fn parameters(path: &str, mut schema: Value) -> Value {
    never_null_if_optional(&mut schema);
    let required = schema["required"].as_array().cloned().unwrap_or_default();
    let fields = schema["properties"].as_object().into_iter().flatten();
    let parameter = |(name, field): (&String, &Value)| {
        let is_in_path = path.contains(&format!("{{{name}}}"));
        json!({
            "name": name,
            "in": if is_in_path { "path" } else { "query" },
            "required": required.contains(&json!(name)),
            "schema": field,
        })
    };
    fields.map(parameter).collect()
}

/// Takes `null` out of an object's optional fields. An answer or a query leaves such a field out.
fn never_null_if_optional(schema: &mut Value) {
    let required = schema["required"].as_array().cloned().unwrap_or_default();
    let fields = schema.get_mut("properties").and_then(Value::as_object_mut);
    let null = [json!("null"), json!({ "type": "null" }), Value::Null];
    for (name, field) in fields.into_iter().flatten() {
        for key in ["type", "anyOf", "enum"] {
            if !required.contains(&json!(name))
                && let Some(Value::Array(choices)) = field.get_mut(key)
            {
                choices.retain(|choice| !null.contains(choice));
            }
        }
    }
}

/// Turns the doc comments in a description into text for a reader who sees only JSON.
fn reword(value: &mut Value) {
    match value {
        Value::Array(items) => items.iter_mut().for_each(reword),
        Value::Object(fields) => {
            if let Some(Value::String(text)) = fields.get_mut("description") {
                *text = text.replace('\n', " ").replace("`None`", "`null`");
            }
            fields.values_mut().for_each(reword);
        }
        _ => {}
    }
}
