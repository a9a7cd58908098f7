# Builds a release from a tag such as v0.1.0: programs and images for x86-64 and arm64, the add-on included.
# The repository needs the variable IMAGES, such as registry.example.org/wattcommons, and the two secrets below.
name: Release

on:
  push:
    tags: ["v*"]

permissions:
  contents: read

env:
  IMAGES: ${{ vars.IMAGES }}

jobs:
  build:
    strategy:
      matrix:
        include:
          - { runner: ubuntu-24.04, arch: amd64 }
          - { runner: ubuntu-24.04-arm, arch: aarch64 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 60
    env:
      ARCH: ${{ matrix.arch }}
    steps:
      - uses: actions/checkout@v4
      - name: Build the images
        run: |
          version=${GITHUB_REF_NAME#v}
          docker build -f deploy/Dockerfile -t "$IMAGES:$version-$ARCH" .
          docker build --build-arg "IMAGE=$IMAGES:$version-$ARCH" -t "$IMAGES-addon:$version-$ARCH" \
            --label "io.hass.version=$version" --label "io.hass.arch=$ARCH" --label io.hass.type=addon deploy/addon
      - name: Check the version, and run the demo
        run: |
          version=${GITHUB_REF_NAME#v}
          test "$(docker run --rm "$IMAGES:$version-$ARCH" --version)" = "wattcommons $version"
          grep -qx "version: \"$version\"" deploy/addon/config.yaml
          docker run --rm "$IMAGES:$version-$ARCH" demo
      # The image's program is built on Debian 12, so it runs there and on anything newer.
      - name: Pack the program with NATS
        run: |
          name=wattcommons-${GITHUB_REF_NAME#v}-$(uname -m)
          mkdir "$name"
          docker cp "$(docker create "$IMAGES:${GITHUB_REF_NAME#v}-$ARCH"):/usr/local/bin/wattcommons" "$name"
          . scripts/setup.sh
          setup_nats
          cp -L .tools/bin/nats-server LICENSE-APACHE LICENSE-MIT "$name"
          tar -czf "$name.tar.gz" "$name"
      - name: Push the images
        env:
          REGISTRY_USER: ${{ secrets.REGISTRY_USER }}
          REGISTRY_PASSWORD: ${{ secrets.REGISTRY_PASSWORD }}
        run: |
          docker login --username "$REGISTRY_USER" --password-stdin "${IMAGES%%/*}" <<<"$REGISTRY_PASSWORD"
          docker push "$IMAGES:${GITHUB_REF_NAME#v}-$ARCH"
          docker push "$IMAGES-addon:${GITHUB_REF_NAME#v}-$ARCH"
      - uses: actions/upload-artifact@v4
        with:
          name: program-${{ matrix.arch }}
          path: wattcommons-*.tar.gz

  publish:
    needs: build
    runs-on: ubuntu-24.04
    timeout-minutes: 15
    permissions:
      contents: write
    steps:
      - uses: actions/checkout@v4
      - uses: actions/download-artifact@v4
        with:
          path: release
          merge-multiple: true
      - name: Give both processors' images one name
        env:
          REGISTRY_USER: ${{ secrets.REGISTRY_USER }}
          REGISTRY_PASSWORD: ${{ secrets.REGISTRY_PASSWORD }}
        run: |
          docker login --username "$REGISTRY_USER" --password-stdin "${IMAGES%%/*}" <<<"$REGISTRY_PASSWORD"
          for image in "$IMAGES:${GITHUB_REF_NAME#v}" "$IMAGES-addon:${GITHUB_REF_NAME#v}"; do
            docker buildx imagetools create --tag "$image" "$image-amd64" "$image-aarch64"
          done
      - name: Pack the repository for Home Assistant's add-on store
        run: |
          mkdir -p addon-repository/wattcommons
          echo "name: Wattcommons" >addon-repository/repository.yaml
          sed "s|^image: .*|image: $IMAGES-addon|" deploy/addon/config.yaml >addon-repository/wattcommons/config.yaml
          tar -czf release/addon-repository.tar.gz addon-repository
      - name: Draft the release
        env:
          GH_TOKEN: ${{ github.token }}
        run: |
          cd release
          sha256sum -- *.tar.gz >SHA256SUMS
          gh release create "$GITHUB_REF_NAME" --draft --verify-tag --generate-notes -- *
