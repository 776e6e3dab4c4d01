{% from "parts.xml" import styled %}
<!DOCTYPE qgis>
<qgis version="3.22.0" styleCategories="Symbology|Labeling|Fields|Forms|AttributeTable|MapTips" labelsEnabled="{{ 1 if labels else 0 }}">
{{ styled(style, labels) }}
<layerGeometryType>2</layerGeometryType>
</qgis>
