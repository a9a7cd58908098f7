//! A font of which a document embeds only the glyphs that it uses. Text is not shaped, so a script that
//! needs shaping, like any character that the font lacks, is spelt in Latin letters.

use std::collections::BTreeMap;
use std::io::Write;

use flate2::Compression;
use flate2::write::ZlibEncoder;
use pdf_writer::types::{CidFontType, FontFlags, SystemInfo, UnicodeCmap};
use pdf_writer::{Filter, Finish, Name, Pdf, Rect, Ref, Str};
use subsetter::GlyphRemapper;
use ttf_parser::{Face, GlyphId};
use unicode_normalization::UnicodeNormalization;
use wattcommons_protocol::Hash;

const IDENTITY: SystemInfo<'static> = SystemInfo {
    registry: Str(b"Adobe"),
    ordering: Str(b"Identity"),
    supplement: 0,
};

pub struct EmbeddedFont {
    name: &'static str,
    data: &'static [u8],
    face: Face<'static>,
    glyphs: GlyphRemapper,
    /// The character of each glyph in the subset, so that the text can be searched and copied.
    characters: BTreeMap<u16, char>,
}

impl EmbeddedFont {
    pub fn new(name: &'static str, data: &'static [u8]) -> Result<Self, String> {
        Ok(Self {
            name,
            data,
            face: Face::parse(data, 0)
                .map_err(|cause| format!("the font cannot be read: {cause}"))?,
            glyphs: GlyphRemapper::new(),
            characters: BTreeMap::new(),
        })
    }

    /// Returns a text as it will be printed.
    pub fn printable(&self, text: &str) -> String {
        let mut printed = String::new();
        for mark in text.nfc() {
            let needs_shaping = matches!(mark, '\u{590}'..='\u{8ff}' | '\u{fb1d}'..='\u{feff}');
            match mark {
                _ if mark.is_whitespace() || mark.is_control() => printed.push(' '),
                '\u{200b}'..='\u{200f}' | '\u{202a}'..='\u{202e}' | '\u{2060}'..='\u{206f}' => {}
                _ if !needs_shaping && self.face.glyph_index(mark).is_some() => printed.push(mark),
                _ => printed += deunicode::deunicode_char(mark).unwrap_or("?"),
            }
        }
        printed
    }

    /// Returns a text's width at a size of one point.
    pub fn width(&self, text: &str) -> f32 {
        let printed = self.printable(text);
        let glyphs = printed.chars().filter_map(|it| self.face.glyph_index(it));
        glyphs.map(|it| self.advance(it)).sum::<f32>() / 1_000.0
    }

    /// Adds a text's glyphs to the subset, and returns their codes.
    pub fn encode(&mut self, text: &str) -> Vec<u8> {
        let mut codes = Vec::new();
        for mark in self.printable(text).chars() {
            let code = self
                .glyphs
                .remap(self.face.glyph_index(mark).unwrap_or_default().0);
            self.characters.insert(code, mark);
            codes.extend(code.to_be_bytes());
        }
        codes
    }

    /// Writes the font's objects, and returns the one that a page refers to.
    pub fn embed(&self, pdf: &mut Pdf, last: &mut Ref) -> Result<Ref, String> {
        let subset = subsetter::subset(self.data, 0, &self.glyphs)
            .map_err(|cause| format!("the font cannot be embedded: {cause}"))?;
        // A subset's name starts with six capitals that tell it from other subsets.
        let tag: String = Hash::of(&subset).bytes()[..6]
            .iter()
            .map(|it| char::from(b'A' + it % 26))
            .collect();
        let name = format!("{tag}+{}", self.name);
        let (name, [font, cid, descriptor, cmap, file]) =
            (Name(name.as_bytes()), [(); 5].map(|()| last.bump()));
        pdf.type0_font(font)
            .base_font(name)
            .encoding_predefined(Name(b"Identity-H"))
            .descendant_font(cid)
            .to_unicode(cmap);
        let mut glyphs = pdf.cid_font(cid);
        glyphs
            .subtype(CidFontType::Type2)
            .base_font(name)
            .system_info(IDENTITY)
            .font_descriptor(descriptor);
        glyphs.cid_to_gid_map_predefined(Name(b"Identity"));
        glyphs.widths().consecutive(
            0,
            self.glyphs
                .remapped_gids()
                .map(|it| self.advance(GlyphId(it))),
        );
        glyphs.finish();
        let (bounds, scaled) = (self.face.global_bounding_box(), |units: i16| {
            self.thousandths(units.into())
        });
        pdf.font_descriptor(descriptor)
            .name(name)
            .flags(FontFlags::SYMBOLIC)
            .bbox(Rect::new(
                scaled(bounds.x_min),
                scaled(bounds.y_min),
                scaled(bounds.x_max),
                scaled(bounds.y_max),
            ))
            .italic_angle(0.0)
            .ascent(scaled(self.face.ascender()))
            .descent(scaled(self.face.descender()))
            .cap_height(scaled(
                self.face.capital_height().unwrap_or(self.face.ascender()),
            ))
            .stem_v(80.0)
            .font_file2(file);
        let mut characters = UnicodeCmap::new(Name(b"Custom"), IDENTITY);
        self.characters
            .iter()
            .for_each(|(code, mark)| characters.pair(*code, *mark));
        pdf.cmap(cmap, &characters.finish());
        pdf.stream(file, &deflate(&subset))
            .filter(Filter::FlateDecode)
            .pair(Name(b"Length1"), subset.len() as i32);
        Ok(font)
    }

    fn advance(&self, glyph: GlyphId) -> f32 {
        self.thousandths(self.face.glyph_hor_advance(glyph).unwrap_or(0).into())
    }

    fn thousandths(&self, units: f32) -> f32 {
        1_000.0 * units / f32::from(self.face.units_per_em())
    }
}

pub fn deflate(bytes: &[u8]) -> Vec<u8> {
    let mut packer = ZlibEncoder::new(Vec::new(), Compression::default());
    let packed = packer.write_all(bytes).and_then(|()| packer.finish());
    packed.expect("memory takes every write")
}
