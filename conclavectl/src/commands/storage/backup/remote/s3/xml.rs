//! The XML of S3's replies, read as tolerantly as Amazon's SDKs read it. Stores differ in their
//! namespaces, in the names of their root elements, and in which elements they leave out.

use roxmltree::{Document, Node};

pub(super) struct Element {
    /// Without any namespace.
    pub(super) name: String,
    text: String,
    children: Vec<Self>,
}

impl Element {
    pub(super) fn parse(xml: &str) -> Option<Self> {
        // A store that is slow to answer sends spaces meanwhile, even before the declaration.
        let document = Document::parse(&xml[xml.find('<')?..]).ok()?;
        Some(Self::from_node(document.root_element(), 3))
    }

    fn from_node(node: Node<'_, '_>, depth: u8) -> Self {
        let children = node.children().filter(|child| child.is_element() && depth > 0);
        Self {
            name: node.tag_name().name().to_owned(),
            text: node.text().unwrap_or_default().trim().to_owned(),
            children: children.map(|child| Self::from_node(child, depth - 1)).collect(),
        }
    }

    pub(super) fn all(&self, name: &str) -> impl Iterator<Item = &Self> {
        self.children.iter().filter(move |child| child.name == name)
    }

    /// The text of the first child of this name. An empty one counts as missing.
    pub(super) fn get(&self, name: &str) -> Option<&str> {
        self.all(name).map(|child| child.text.as_str()).find(|text| !text.is_empty())
    }

    /// The `Error` element, which some stores wrap in another.
    pub(super) fn error(&self) -> Option<&Self> {
        if self.name == "Error" { Some(self) } else { self.all("Error").next() }
    }
}

pub(super) fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;")
}
