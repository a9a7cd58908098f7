//! Pages on which text and rules are placed.

use pdf_writer::{Content, Filter, Finish, Name, Pdf, Rect, Ref, Str, TextStr};

use super::font::{EmbeddedFont, deflate};

pub const WIDTH: f32 = 595.28;
pub const HEIGHT: f32 = 841.89;
const FONTS: [Name<'static>; 2] = [Name(b"Regular"), Name(b"Bold")];

#[derive(Clone, Copy)]
pub struct Style {
    size: f32,
    is_bold: bool,
    gray: f32,
}

pub struct Canvas {
    fonts: [EmbeddedFont; 2],
    pages: Vec<Content>,
    current: usize,
}

impl Style {
    pub const TITLE: Self = Self::new(15.0, true, 0.0);
    pub const STRONG: Self = Self::new(10.0, true, 0.0);
    pub const BODY: Self = Self::new(9.5, false, 0.0);
    pub const SMALL: Self = Self::new(8.0, false, 0.35);

    const fn new(size: f32, is_bold: bool, gray: f32) -> Self {
        Self {
            size,
            is_bold,
            gray,
        }
    }

    pub fn leading(self) -> f32 {
        self.size * 1.4
    }
}

impl Canvas {
    pub fn new() -> Result<Self, String> {
        Ok(Self {
            fonts: [
                EmbeddedFont::new("DejaVuSans", dejavu::sans::regular())?,
                EmbeddedFont::new("DejaVuSans-Bold", dejavu::sans::bold())?,
            ],
            pages: vec![Content::new()],
            current: 0,
        })
    }

    /// Begins a new page.
    pub fn turn(&mut self) -> &mut Self {
        self.current = self.pages.len();
        self.pages.push(Content::new());
        self
    }

    /// Calls `draw` on each page, with its number and the count of pages.
    pub fn on_each_page(&mut self, draw: impl Fn(&mut Self, usize, usize)) {
        for index in 0..self.pages.len() {
            self.current = index;
            draw(self, index + 1, self.pages.len());
        }
    }

    /// Writes a line of text whose baseline is `y` below the top.
    pub fn text(&mut self, x: f32, y: f32, text: &str, style: Style) {
        let face = usize::from(style.is_bold);
        let glyphs = self.fonts[face].encode(text);
        let page = self.pages[self.current]
            .set_fill_gray(style.gray)
            .begin_text();
        page.set_font(FONTS[face], style.size)
            .next_line(x, HEIGHT - y)
            .show(Str(&glyphs))
            .end_text();
    }

    /// Writes a line of text that ends at `right`.
    pub fn text_to(&mut self, right: f32, y: f32, text: &str, style: Style) {
        self.text(right - self.width(text, style), y, text, style);
    }

    /// Writes lines below each other, and returns the baseline of the next.
    pub fn lines(&mut self, x: f32, y: f32, lines: &[String], style: Style) -> f32 {
        lines.iter().fold(y, |y, line| {
            self.text(x, y, line, style);
            y + style.leading()
        })
    }

    pub fn rule(&mut self, left: f32, right: f32, y: f32) {
        let page = self.pages[self.current]
            .set_stroke_gray(0.7)
            .set_line_width(0.5);
        page.move_to(left, HEIGHT - y)
            .line_to(right, HEIGHT - y)
            .stroke();
    }

    /// Breaks a text into lines, between words where it can.
    pub fn wrap(&self, text: &str, style: Style, width: f32) -> Vec<String> {
        let (mut lines, mut line, mut used) = (Vec::new(), String::new(), 0.0);
        for mark in self.fonts[usize::from(style.is_bold)]
            .printable(text)
            .chars()
        {
            line.push(mark);
            used += self.width(mark.encode_utf8(&mut [0; 4]), style);
            if used > width {
                let rest = line.split_off(line.rfind(' ').unwrap_or(line.len() - mark.len_utf8()));
                lines.push(std::mem::replace(&mut line, rest.trim_start().to_owned()));
                used = self.width(&line, style);
            }
        }
        lines.extend((!line.is_empty()).then_some(line));
        lines
    }

    pub fn finish(self, title: &str, id: [u8; 16]) -> Result<Vec<u8>, String> {
        let (mut pdf, mut last) = (Pdf::new(), Ref::new(1));
        let [catalog, tree, info] = [(); 3].map(|()| last.bump());
        let [regular, bold] = &self.fonts;
        let fonts = [
            regular.embed(&mut pdf, &mut last)?,
            bold.embed(&mut pdf, &mut last)?,
        ];
        let mut kids = Vec::new();
        for content in self.pages {
            let (own, stream) = (last.bump(), last.bump());
            let mut page = pdf.page(own);
            page.parent(tree)
                .media_box(Rect::new(0.0, 0.0, WIDTH, HEIGHT))
                .contents(stream);
            page.resources().fonts().pairs(FONTS.into_iter().zip(fonts));
            page.finish();
            pdf.stream(stream, &deflate(&content.finish()))
                .filter(Filter::FlateDecode);
            kids.push(own);
        }
        pdf.pages(tree).count(kids.len() as i32).kids(kids);
        pdf.catalog(catalog).pages(tree);
        pdf.document_info(info)
            .title(TextStr(title))
            .producer(TextStr("Wattcommons"));
        pdf.set_file_id((id.to_vec(), id.to_vec()));
        Ok(pdf.finish())
    }

    fn width(&self, text: &str, style: Style) -> f32 {
        self.fonts[usize::from(style.is_bold)].width(text) * style.size
    }
}
