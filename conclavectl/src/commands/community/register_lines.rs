//! What a new user types, which differs between the releases of the client.

use serde::Serialize;

#[derive(Serialize)]
pub(crate) struct RegisterLines {
    #[serde(rename = "0.1.0")]
    pub(crate) with_password: String,
    /// The client 0.1.1 asks for the password afterwards.
    #[serde(rename = "0.1.1")]
    prompting: String,
}

impl RegisterLines {
    pub(crate) fn new(url: &str, token: Option<&str>) -> Self {
        let token = token.map_or(String::new(), |token| format!(" {token}"));
        Self {
            with_password: format!("/register {url}{token} NAME PASSWORD"),
            prompting: format!("/register {url} NAME{token}"),
        }
    }

    pub(crate) fn lines(&self) -> [String; 3] {
        [
            "To register, type the line for your client, with a name and password of your own:"
                .into(),
            format!("  client 0.1.0:  {}", self.with_password),
            format!("  client 0.1.1:  {}", self.prompting),
        ]
    }
}
