# The context is a folder that deploy/build-image fills with statically linked programs.
FROM scratch
COPY bin /bin
# A new volume takes its owner from this folder.
COPY --chown=65534:65534 data /data
USER 65534:65534
WORKDIR /data
ENV PATH=/bin
CMD ["quorate", "--help"]
