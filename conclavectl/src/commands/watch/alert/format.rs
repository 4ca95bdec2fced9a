//! A notification as each service wants it posted.

use serde_json::{Value, json};
use ureq::http::Uri;

use super::finding::Notification;

#[derive(Debug, Clone, Copy, PartialEq, clap::ValueEnum)]
pub(super) enum Format {
    /// Plain text, as ntfy takes it
    #[value(alias = "ntfy")]
    Text,
    /// An object with every fact, and the note in `text`, `content` and `message`
    Json,
    /// For Slack, Mattermost, Rocket.Chat and others that take an object with `text`
    #[value(aliases = ["mattermost", "rocketchat", "telegram"])]
    Slack,
    /// For Google Chat
    #[value(alias = "googlechat")]
    GoogleChat,
    /// For Discord
    Discord,
    /// For Gotify
    Gotify,
    /// For a workflow of Microsoft Teams
    Teams,
}

impl Format {
    /// Recognises only URLs that would refuse plain text.
    pub(super) fn usual_for(url: &Uri) -> Self {
        let (host, path) = (url.host().unwrap_or_default(), url.path());
        let has_token = url.query().is_some_and(|query| query.contains("token="));
        match host {
            "chat.googleapis.com" => Self::GoogleChat,
            "hooks.slack.com" | "api.telegram.org" => Self::Slack,
            "discord.com" | "discordapp.com" if path.ends_with("/slack") => Self::Slack,
            "discord.com" | "discordapp.com" => Self::Discord,
            _ if host.ends_with(".logic.azure.com") || host.ends_with(".powerplatform.com") => {
                Self::Teams
            }
            _ if path.ends_with("/message") && has_token => Self::Gotify,
            _ => Self::Text,
        }
    }

    /// `None` for plain text. Some services refuse a field that they don't know.
    pub(super) fn json(self, notification: &Notification) -> Option<Value> {
        const LONGEST_FOR_DISCORD: usize = 2000;
        let text = without_markup(&notification.text());
        Some(match self {
            Self::Text => return None,
            Self::Json => {
                let mut facts = json!(notification);
                for field in ["text", "content", "message"] {
                    facts[field] = json!(text);
                }
                facts
            }
            Self::Slack | Self::GoogleChat => json!({ "text": text }),
            Self::Discord => {
                json!({ "content": text.chars().take(LONGEST_FOR_DISCORD).collect::<String>() })
            }
            Self::Gotify => json!({
                "title": notification.title(),
                "message": notification.text().split_once('\n').unwrap_or_default().1,
                "priority": if notification.is_urgent() { 8 } else { 5 },
            }),
            Self::Teams => {
                let block = |line| json!({ "type": "TextBlock", "text": line, "wrap": true });
                let body: Vec<_> = text.lines().map(block).collect();
                let card = json!({ "type": "AdaptiveCard", "version": "1.2", "body": body });
                let attachment = json!({ "contentType": "application/vnd.microsoft.card.adaptive", "content": card });
                json!({ "type": "message", "attachments": [attachment] })
            }
        })
    }
}

/// Chat services turn these into mentions and disguised links.
fn without_markup(text: &str) -> String {
    text.replace('<', "‹").replace('>', "›").replace('@', "@\u{200b}").replace("](", "] (")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_url_shows_its_format_only_if_it_is_unmistakable() {
        for (url, format) in [
            ("https://chat.googleapis.com/v1/spaces/x/messages?key=k&token=t", Format::GoogleChat),
            ("https://hooks.slack.com/services/x", Format::Slack),
            ("https://discord.com/api/webhooks/1/x", Format::Discord),
            ("https://example.org/gotify/message?token=t", Format::Gotify),
            ("https://example.org/message", Format::Text),
            ("https://example.org/hooks.slack.com", Format::Text),
        ] {
            assert_eq!(Format::usual_for(&url.parse().unwrap()), format, "{url}");
        }
    }
}
